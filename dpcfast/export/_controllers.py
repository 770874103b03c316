"""Which controllers can be exported, and each kind as a C++ program."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.control import MPC, PID, PNMPC, Blueprint, blueprint_of
from dpcfast.export._program import ROW_KERNELS, Program
from dpcfast.export._rest import Rest, rest_of
from dpcfast.stepping import Recipe

_MOSTLY_ZEROS = ("on_the_way",)
_WHY_NOT = {
    "AdaptiveMPC": "it refits its model in Python; export an MPC on its model",
    "DRTO": "its cost is a Python function, and it optimises in Python",
    "IMC": "its step is written in Python",
    "InverseController": "it learns as it runs, and export covers fixed models only",
}


@dataclass
class Assembled:
    """`running` names the C++ type that `program` returns, and `members` fill an `Exported`."""

    title: str
    program: Program
    running: str
    memory_bytes: int
    most_iterations: int = 0
    settling: int = 0
    members: list[str] = field(default_factory=list)


def checked_blueprint(controller: Any) -> Blueprint:
    kind = type(controller)
    if kind not in (MPC, PNMPC, PID):
        if isinstance(controller, MPC | PNMPC | PID) and kind.__name__ not in _WHY_NOT:
            reason = "a subclass may change the step in Python, which the export would leave out"
        else:
            reason = _WHY_NOT.get(kind.__name__, "it is not one of the library's controllers")
        raise ValueError(
            f"cannot export {kind.__name__}: {reason}. controller must be an MPC, a PNMPC or a PID"
        )
    try:
        return blueprint_of(controller)
    except ValueError as error:
        raise ValueError(f"cannot export this {kind.__name__}: {error}") from None


def assemble(blueprint: Blueprint) -> Assembled:
    design, limits, has_model = blueprint.design, blueprint.settings, blueprint.stepper is not None
    assembled = _predictive(blueprint) if has_model else _pid(blueprint)
    program, array = assembled.program, assembled.program.constants.array
    settings = [_setting(program, *item) for item in blueprint.fields.items()]
    table = program.constants.define("settings", "Setting", settings, 32 * len(settings))
    ranges = {"span": design.input_span, "lower": limits.u_min, "upper": limits.u_max}
    sensors = blueprint.screens[1].recipe.arguments[0] if has_model else np.empty((0, 4))
    widest = max(len(design.moved), len(sensors), len(design.output_names))
    assembled.members = [
        "build, running",
        "{memory, sizeof memory, 0}",
        f"{{{table}, {table} + {len(settings)}}}",
        f"{{{len(design.moved)}, {', '.join(array(*each) for each in ranges.items())}}}",
        array("largest_move", limits.du_max),
        f"{len(sensors)}, {program.sensors(sensors)}",
        array("first_u", design.inputs[design.moved]),
        array("first_disturbance", design.inputs[design.measured]),
        array("missing", np.full(widest, np.nan)),
    ]
    program.headers.append("export/exported.hpp")
    return assembled


def _setting(program: Program, name: str, field: Floats) -> str:
    values, places = np.ravel(field).astype(float), "nullptr"
    if name in _MOSTLY_ZEROS:
        places = program.constants.array(f"{name}_places", np.flatnonzero(values), "uint32_t")
        values = values[values != 0]
    return f'{{"{name}", {len(values)}, {program.constants.array(name, values)}, {places}}}'


def _array_bytes(recipe: Recipe) -> int:
    """The same constructors, run here, tell how much their arrays take."""
    before = _core.bytes_taken()
    recipe.build()
    return _core.bytes_taken() - before


def _pid(blueprint: Blueprint) -> Assembled:
    program = Program()
    screen = program.build(blueprint.screens[0].recipe)
    made = program.make("kernels/control/pid.hpp", "Pid", f"*{screen}")
    program.statements.append(f"return {{{made}}};")
    program.headers.append("export/exported_pid.hpp")
    size = _array_bytes(blueprint.recipe) + program.object_bytes
    return Assembled("A PID controller", program, "ExportedPid", size)


def _rest(program: Program, rest: Rest) -> str:
    def member(name: str, value: Floats | int | None) -> str:
        if isinstance(value, np.ndarray):
            return program.constants.array(f"rest_{name}", value)
        return "nullptr" if value is None else str(value)

    members = [member(*item) for item in vars(rest).items()]
    return program.constants.define("rest", "Rest", [f"{{{', '.join(members)}}}"], 8 * len(members))


def _predictive(blueprint: Blueprint) -> Assembled:
    design, kind = blueprint.design, blueprint.recipe.maker
    parts, *extras = blueprint.recipe.arguments
    program, recipe, rest = Program(), parts.arguments[0], rest_of(blueprint)
    model, at_rest, buffer = program.build(recipe), _rest(program, rest), program.buffer
    inner = program.models[0] if len(program.models) > 1 else "nullptr"
    host = program.make("export/resting_host.hpp", "RestingHost", f"*{at_rest}", f"*{model}", inner)
    screens = [program.build(each.recipe) for each in blueprint.screens]
    wired = [
        *(f"*{part}" for part in (model, host, *screens)),
        buffer("moved", design.moved, "uint32_t"),
        buffer("measured", design.measured, "uint32_t"),
        f"{design.horizon}, {design.moves}",
    ]
    kinds = {"blocks": "size_t", "linearised": "uint32_t", "input_spans": "double"}
    made = program.make(
        f"kernels/predictive/{kind.lower()}.hpp",
        kind,
        ROW_KERNELS,
        "Wiring{" + ",\n           ".join(wired) + "}",
        *(buffer(name, values, kinds[name]) for name, values in zip(kinds, extras, strict=False)),
    )
    program.statements.append(f"return {{{made}, {host}}};")
    program.headers.append("export/exported_predictive.hpp")
    of_host = _array_bytes(Recipe("make_resting_host", (recipe,))) - _array_bytes(recipe)
    return Assembled(
        f"{kind.upper()} with a horizon of {design.horizon} samples and {design.moves} moves",
        program,
        f"ExportedPredictive<{kind}>",
        _array_bytes(blueprint.recipe) + of_host + program.object_bytes,
        int(design.max_iterations or blueprint.fields["cycling_iterations"]),
        rest.settling,
    )
