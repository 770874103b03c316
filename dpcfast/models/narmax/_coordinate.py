"""Functions of the physical inputs, written as text so that they can be saved and differentiated.

The text is parsed and never executed, since it may come from a file.
"""

import ast
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats

_LONGEST = 300
_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d]\w*)(?!\w|\s*\()")

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh", "abs")
}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
# In the order of csrc/kernels/stepping/formula.hpp.
OPERATIONS = ["number", "input", *_FUNCTIONS, *_OPERATORS]
_BINARY: dict[type, ast.operator] = {ast.USub: ast.Sub(), ast.UAdd: ast.Add()}


def quoted(name: str) -> str:
    """An input's name as a coordinate's text must give it."""
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"


class Coordinate:
    """`text` is an input's name, or a formula in the inputs. `inputs` are those that it uses."""

    def __init__(self, text: str, input_names: Sequence[str]) -> None:
        self.text, self._names, self.inputs = text, tuple(input_names), set[int]()
        self.is_plain = text in self._names
        if self.is_plain:
            self._tree: ast.expr = ast.Name(self._placeholder(text))
            return
        if len(text) > _LONGEST:
            raise ValueError(f"a coordinate has {len(text)} characters; the limit is {_LONGEST}")
        source = _NAME.sub(lambda found: self._placeholder(found[1] or found[2]), text)
        try:
            self._tree = ast.parse(source.replace("^", "**").strip(), mode="eval").body
            self.unchecked(np.ones((1, len(self._names))))
        except (SyntaxError, OverflowError, RecursionError):
            raise ValueError(
                f"the coordinate {text!r} is not a formula of numbers, inputs, + - * / ** and "
                f"{', '.join(_FUNCTIONS)}"
            ) from None
        if not self.inputs:
            raise ValueError(f"the coordinate {text!r} uses no input")

    def __reduce__(self) -> tuple[Any, ...]:
        return Coordinate, (self.text, self._names)

    def _placeholder(self, name: str) -> str:
        if name not in self._names:
            raise ValueError(
                f"the coordinate {self.text!r} names {name!r}, but the inputs are "
                + ", ".join(map(quoted, self._names))
            )
        self.inputs.add(self._names.index(name))
        return f"_{self._names.index(name)}"

    def unchecked(self, u: Floats) -> Floats:
        """As `values`, but not finite where it is undefined."""
        with np.errstate(all="ignore"):
            return self._walk(self._tree, u, [])

    def values(self, u: Floats, *, gaps: bool = False) -> Floats:
        """For each row of `u`. With `gaps`, a NaN input gives NaN."""
        if self.is_plain:
            return u[:, min(self.inputs)]
        values = self.unchecked(u)
        undefined = ~(np.abs(values) <= _checks.LARGEST)
        if gaps:
            missing = np.isnan(u[:, sorted(self.inputs)]).any(axis=1)
            values, undefined = np.where(missing, np.nan, values), undefined & ~missing
        if undefined.any():
            k = int(undefined.argmax())
            where = ", ".join(f"{self._names[i]} = {u[k, i]:g}" for i in sorted(self.inputs))
            raise ValueError(
                f"the coordinate {self.text!r} is undefined at sample {k}, where {where}"
            )
        return values

    @property
    def program(self) -> list[tuple[int, float]]:
        """For the compiled stepper, which takes the derivatives."""
        found: list[tuple[Any, float]] = []
        with np.errstate(all="ignore"):
            self._walk(self._tree, np.ones((1, len(self._names))), found)
        return [(OPERATIONS.index(operation), argument) for operation, argument in found]

    def require_no_pole(self, u: Floats) -> None:
        """Samples can straddle a division by zero without meeting it."""

        def values(node: ast.expr) -> Any:
            with np.errstate(all="ignore"):
                return self._walk(node, u, [])

        def passes_zero(node: ast.expr) -> bool:
            match node:
                case (
                    ast.BinOp(left=inner, op=ast.Pow())
                    | ast.Call(func=ast.Name("abs" | "sqrt"), args=[inner])
                ):
                    return passes_zero(inner)
                case ast.BinOp(left=left, op=ast.Mult(), right=right):
                    return passes_zero(left) or passes_zero(right)
            return bool(np.any(values(node) < 0) and np.any(values(node) > 0))

        for node in ast.walk(self._tree):
            match node:
                case ast.BinOp(op=ast.Div(), right=divisor):
                    pass
                case ast.BinOp(left=divisor, op=ast.Pow(), right=power) if np.any(
                    values(power) < 0
                ):
                    pass
                case _:
                    continue
            if passes_zero(divisor):
                raise ValueError(
                    f"the coordinate {self.text!r} is undefined within the data: it divides by "
                    "something that changes sign"
                )

    def _walk(self, node: ast.expr, u: Floats, program: list[tuple[Any, float]]) -> Any:
        """The value. It adds each operation to `program`, after those of its arguments."""
        match node:
            case ast.Constant(value=int() | float() as number):
                program.append(("number", float(number)))
                return np.float64(number)
            case ast.Name(id=name) if re.fullmatch(r"_\d+", name) and int(name[1:]) in self.inputs:
                program.append(("input", int(name[1:])))
                return u[:, int(name[1:])]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._walk(
                    ast.BinOp(ast.Constant(0), _BINARY[type(sign)], operand), u, program
                )
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if (
                name in _FUNCTIONS
            ):
                x = self._walk(argument, u, program)
                program.append((name, 0))
                return _FUNCTIONS[name](x)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                a, b = self._walk(left, u, program), self._walk(right, u, program)
                program.append((type(operator), 0))
                return _OPERATORS[type(operator)](a, b)
        raise SyntaxError
