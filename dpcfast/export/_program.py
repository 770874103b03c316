"""The C++ that builds a controller's parts, from the recipes by which the library builds them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _core
from dpcfast._checks import Floats, Indices
from dpcfast.export._text import Constants, number
from dpcfast.stepping import Recipe

ROW_KERNELS = "DPC_ISA::row_kernels"
_ALIGNMENT = 8


class Program:
    """`object_bytes` is what the objects themselves take, without the arrays that they hold."""

    def __init__(self) -> None:
        self.constants, self.statements = Constants(), list[str]()
        self.headers, self.kernels = list[str](), dict[str, str]()
        self.models, self.object_bytes = list[str](), 0

    def make(self, header: str, kind: str, *arguments: object) -> str:
        """Returns the name of a pointer to the new object."""
        name = f"part{len(self.statements) + 1}"
        listed = ",".join(f"\n    {each}" for each in arguments)
        self.statements.append(f"auto* {name} = make<{kind}>({listed});")
        self.headers.append(header)
        self.object_bytes += _core.class_sizes()[kind] + _ALIGNMENT
        return name

    def model(self, file: str, kind: str, *arguments: object) -> str:
        self.models.append(self.make(f"kernels/stepping/{file}.hpp", kind, *arguments))
        return self.models[-1]

    def buffer(self, label: str, values: ArrayLike, kind: str = "double") -> str:
        if not (size := np.size(values)):
            return f"Buffer<{kind}>()"
        name = self.constants.array(label, values, kind)
        return f"Buffer<{kind}>({name}, {name} + {size})"

    def sensors(self, table: Floats) -> str:
        rows = ["{" + ", ".join(map(number, row)) + "}" for row in table.tolist()]
        return self.constants.define("sensors", "Sensor", rows, table.nbytes)

    def build(self, recipe: Recipe) -> str:
        parts = [
            self.build(each) if isinstance(each, Recipe) else each for each in recipe.arguments
        ]
        return _WRITERS[recipe.maker](self, *parts)


# Each of these takes what its maker in csrc/bindings does, and calls the same constructor.


def _screen(program: Program, table: Floats) -> str:
    name = program.sensors(table)
    sensors = f"Buffer<Sensor>({name}, {name} + {len(table)})"
    return program.make("kernels/control/screen.hpp", "Screen", sensors)


def _sparse_rows(
    program: Program, rows: int, columns: int, row_of: Indices, column_of: Indices, values: Floats
) -> str:
    array, index = program.constants.array, "uint16_t" if max(rows, columns) < 2**16 else "uint32_t"
    entries = array("rows", row_of, index), array("columns", column_of, index)
    sizes = f"{ROW_KERNELS}, {rows}, {columns}, {len(values)}"
    header = "kernels/rows/sparse_rows.hpp"
    return program.make(header, "SparseRows", sizes, *entries, array("entries", values))


def _linear_model(
    program: Program, a: str, b: str, c: str, origin: Floats, level: Floats, live: Indices
) -> str:
    buffer = program.buffer
    arrays = buffer("origin", origin), buffer("level", level), buffer("live", live, "uint32_t")
    return program.model("linear_model", "LinearModel", a, b, c, *arrays)


def _path_model(program: Program, a: str, b: str, c: str, *parts: Any) -> str:
    *vectors, size, places, live = parts
    arrays = map(program.buffer, ("origin", "constant", "level"), vectors)
    indices = program.buffer("places", places, "uint32_t"), program.buffer("live", live, "uint32_t")
    return program.model("path_model", "PathModel", a, b, c, *arrays, size, *indices)


def _delayed_model(program: Program, inner: str, delays: Indices) -> str:
    lengths = program.buffer("delays", delays, "size_t")
    return program.model("delayed_model", "DelayedModel", inner, lengths)


def _neural_model(
    program: Program, v: str, m_x: str, m_y: str, means: Floats, deviations: Floats
) -> str:
    scales = program.buffer("means", means), program.buffer("deviations", deviations)
    return program.model("neural_model", "NeuralModel", ROW_KERNELS, v, m_x, m_y, *scales)


def _reservoir(
    program: Program, weights: Floats, gain: float, drive: Floats, bias: Floats, leak: float
) -> str:
    array = program.constants.array
    return program.make(
        "kernels/esn/reservoir_storage.hpp",
        "PackedReservoir",
        f"kKernels, {len(weights)}, {len(drive)}",
        *(array("weights", weights), number(gain), array("drive_weights", drive)),
        *(array("bias", bias), number(leak)),
    )


def _network(
    program: Program, reservoir: str, readout: Floats, direct: Floats, intercept: Floats
) -> str:
    array, (outputs, inputs) = program.constants.array, direct.shape
    arrays = array("readout", readout), array("direct", direct), array("intercept", intercept)
    header = "kernels/esn/reservoir_storage.hpp"
    return program.make(header, "PackedNetwork", reservoir, inputs, outputs, *arrays)


def _network_model(
    program: Program,
    network: str,
    weights: str,
    readout: str,
    lows: Floats,
    spans: Floats,
    suits_float: bool,
) -> str:
    program.kernels |= {
        "network_run": "kernels/esn/reservoir.cpp",
        "sensitivity_in_double": "kernels/esn/sensitivity.cpp",
        "sensitivity_in_float": "kernels/esn/sensitivity.cpp",
    }
    rest = program.buffer("lows", lows), program.buffer("spans", spans), str(suits_float).lower()
    return program.model("network_model", "NetworkModel", network, weights, readout, *rest)


def _polynomial(program: Program, inputs: int, counts: list[int], factors: Indices) -> str:
    program.kernels["polynomial_run"] = "kernels/narmax/polynomial.cpp"
    return program.make(
        "kernels/narmax/packed_polynomial.hpp",
        "PackedPolynomial",
        f"kKernels, {inputs}",
        program.buffer("term_counts", counts, "uint32_t"),
        factors.shape[1],
        program.constants.array("factors", factors, "int64_t"),
    )


def _polynomial_model(
    program: Program,
    polynomial: str,
    coefficients: Floats,
    formulas: list[list[tuple[int, float]]],
    lows: Floats,
    spans: Floats,
    nudges: Floats,
    is_linear: bool,
    live: Indices,
) -> str:
    buffer, kind = program.buffer, "Formula::Instruction"
    program.statements.append("Buffer<Formula> formulas;")
    for formula in formulas:
        items = [f"{{Formula::Operation({code}), {number(value)}}}" for code, value in formula]
        name = program.constants.define("formula", kind, items, 16 * len(items))
        program.statements.append(
            f"formulas.push_back(Formula(Buffer<{kind}>({name}, {name} + {len(items)})));"
        )
    return program.model(
        "polynomial_model",
        "PolynomialModel",
        *(polynomial, buffer("coefficients", coefficients), "std::move(formulas)"),
        *(buffer("lows", lows), buffer("spans", spans), buffer("nudges", nudges)),
        *(str(is_linear).lower(), buffer("live", live, "uint32_t")),
    )


_WRITERS: dict[str, Callable[..., Any]] = {
    "Screen": _screen,
    "SparseRows": _sparse_rows,
    "linear_model": _linear_model,
    "path_model": _path_model,
    "delayed_model": _delayed_model,
    "neural_model": _neural_model,
    "Reservoir": _reservoir,
    "Network": _network,
    "network_model": _network_model,
    "Polynomial": _polynomial,
    "polynomial_model": _polynomial_model,
}
