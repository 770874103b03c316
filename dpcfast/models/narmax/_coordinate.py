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

# Each with its derivative, from its argument and its value.
_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any, Any], Any]]] = {
    "sqrt": (np.sqrt, lambda x, value: 0.5 / value),
    "exp": (np.exp, lambda x, value: value),
    "log": (np.log, lambda x, value: 1 / x),
    "sin": (np.sin, lambda x, value: np.cos(x)),
    "cos": (np.cos, lambda x, value: -np.sin(x)),
    "tanh": (np.tanh, lambda x, value: 1 - value**2),
    "abs": (np.abs, lambda x, value: np.where(x < 0, -1.0, 1.0)),
}
# Each with its two partial derivatives.
_OPERATORS: dict[type, tuple[Callable[[Any, Any], Any], Callable[[Any, Any, Any], Any]]] = {
    ast.Add: (np.add, lambda a, b, value: (1, 1)),
    ast.Sub: (np.subtract, lambda a, b, value: (1, -1)),
    ast.Mult: (np.multiply, lambda a, b, value: (b, a)),
    ast.Div: (np.divide, lambda a, b, value: (1 / b, -value / b)),
    ast.Pow: (np.power, lambda a, b, value: (b * a ** (b - 1), value * np.log(a))),
}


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
            self._evaluate(np.ones((1, len(self._names))), slopes=False)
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
        return self._evaluate(u, slopes=False)[0]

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

    def slopes(self, u: Floats, nudges: Floats) -> Floats:
        """(rows, inputs) derivatives. An infinite one, as of √u at 0, gives way to a secant."""
        values, slopes = self._evaluate(u, slopes=True)
        slopes = np.array(np.broadcast_to(slopes, u.shape[::-1])).T
        for direction in (1, -1):
            for i in np.flatnonzero(~np.isfinite(slopes).all(axis=0)):
                step = direction * nudges * (np.arange(len(nudges)) == i)
                secant = (self.unchecked(u + step) - values) / step[i]
                slopes[:, i] = np.where(np.isfinite(slopes[:, i]), slopes[:, i], secant)
        return slopes

    def require_no_pole(self, u: Floats) -> None:
        """Samples can straddle a division by zero without meeting it."""

        def values(node: ast.expr) -> Any:
            with np.errstate(all="ignore"):
                return self._walk(node, u, False)[0]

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

    def _evaluate(self, u: Floats, *, slopes: bool) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            return self._walk(self._tree, u, slopes)

    def _walk(self, node: ast.expr, u: Floats, slopes: bool) -> tuple[Any, Any]:
        """The value, and its (inputs, rows) derivatives: None for a constant, or if not wanted."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number), None
            case ast.Name(id=name) if re.fullmatch(r"_\d+", name) and int(name[1:]) in self.inputs:
                i = int(name[1:])
                return u[:, i], np.eye(u.shape[1])[:, i : i + 1] if slopes else None
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._walk(
                    ast.BinOp(ast.Constant(0), _BINARY[type(sign)], operand), u, slopes
                )
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if (
                name in _FUNCTIONS
            ):
                function, derivative = _FUNCTIONS[name]
                x, inner = self._walk(argument, u, slopes)
                value = function(x)
                return value, None if inner is None else derivative(x, value) * inner
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                operation, partials = _OPERATORS[type(operator)]
                (a, of_a), (b, of_b) = self._walk(left, u, slopes), self._walk(right, u, slopes)
                value = operation(a, b)
                if of_a is None and of_b is None:
                    return value, None
                pairs = zip(partials(a, b, value), (of_a, of_b), strict=True)
                return value, sum(partial * inner for partial, inner in pairs if inner is not None)
        raise SyntaxError
