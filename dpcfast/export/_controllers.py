"""Which controllers can be exported, and each kind as a C++ program."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.control import MPC, PID, PNMPC
from dpcfast.export._program import ROW_KERNELS, Program
from dpcfast.export._rest import Rest, rest_of
from dpcfast.stepping import CompiledStepper

_MOSTLY_ZEROS = ("steady_root", "on_the_way")
_WHY_NOT = {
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
    input_names: list[str]
    disturbances: dict[str, float] = field(default_factory=dict)
    most_iterations: int = 0
    settling: int = 0
    members: list[str] = field(default_factory=list)


def as_new(controller: Any) -> Any:
    """A copy that has not stepped yet, with the present tuning."""
    kind = type(controller)
    if kind not in (MPC, PNMPC, PID):
        if isinstance(controller, MPC | PNMPC | PID):
            reason = "a subclass may change the step in Python, which the export would leave out"
        else:
            reason = _WHY_NOT.get(kind.__name__, "it is not one of the library's controllers")
        raise ValueError(
            f"cannot export {kind.__name__}: {reason}. controller must be an MPC, a PNMPC or a PID"
        )
    if kind is not PID:
        stepper, model = controller._stepper, controller._model
        if not isinstance(stepper, CompiledStepper):
            raise ValueError(
                f"cannot export this {kind.__name__}: its model, {type(model).__name__}, runs in "
                f"Python, as the Stepper {type(stepper).__name__}. Fit one of the library's models "
                "to simulations of it, and make the controller on that"
            )
        if model.stepper(None)._recipe() != stepper._recipe():
            raise ValueError(
                f"cannot export this {kind.__name__}: its model has been fitted again since it "
                "was made. Make a new controller on the model"
            )
    return controller._as_new()


def assemble(controller: Any) -> Assembled:
    is_pid = isinstance(controller, PID)
    assembled = _pid(controller) if is_pid else _predictive(controller)
    program, array = assembled.program, assembled.program.constants.array
    settings = [_setting(program, *item) for item in controller._kernel_settings().items()]
    table = program.constants.define("settings", "Setting", settings, 32 * len(settings))
    (lower, upper), u = controller._input_limits(), controller._u
    limits = array("span", controller._input_span), array("lower", lower), array("upper", upper)
    sensors = np.empty((0, 4)) if is_pid else controller._engine.screens[1].recipe.arguments[0]
    widest = max(len(u), len(sensors), len(controller.output_names))
    assembled.members = [
        "build, running",
        "{memory, sizeof memory, 0}",
        f"{{{table}, {table} + {len(settings)}}}",
        f"{{{len(u)}, {', '.join(limits)}}}",
        f"{len(sensors)}, {program.sensors(sensors)}",
        array("first_u", u),
        array("first_disturbance", list(assembled.disturbances.values())),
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


def _pid(pid: PID) -> Assembled:
    program, before = Program(), _core.bytes_taken()
    pid._screen.recipe.build()
    arrays = _core.bytes_taken() - before
    made = program.make("kernels/control/pid.hpp", "Pid", f"*{program.build(pid._screen.recipe)}")
    program.statements.append(f"return {{{made}}};")
    program.headers.append("export/exported_pid.hpp")
    size = arrays + program.object_bytes
    return Assembled("A PID controller", program, "ExportedPid", size, list(pid.input_names))


def _rest(program: Program, rest: Rest) -> str:
    def member(name: str, value: Floats | int | None) -> str:
        if isinstance(value, np.ndarray):
            return program.constants.array(f"rest_{name}", value)
        return "nullptr" if value is None else str(value)

    members = [member(*item) for item in vars(rest).items()]
    return program.constants.define("rest", "Rest", [f"{{{', '.join(members)}}}"], 8 * len(members))


def _predictive(controller: Any) -> Assembled:
    kind, _, screens, wiring, extras = controller._engine._arguments
    program, recipe, rest = Program(), controller._stepper._recipe(), rest_of(controller)
    model, at_rest, buffer = program.build(recipe), _rest(program, rest), program.buffer
    inner = program.models[0] if len(program.models) > 1 else "nullptr"
    host = program.make("export/resting_host.hpp", "RestingHost", f"*{at_rest}", f"*{model}", inner)
    wired = [
        *(f"*{part}" for part in (model, host, *(program.build(each.recipe) for each in screens))),
        buffer("moved", controller._moved, "uint32_t"),
        buffer("measured", controller._measured, "uint32_t"),
        f"{controller.horizon}, {controller.moves}",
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

    # The same constructors, run here, tell how much their arrays take.
    before = _core.bytes_taken()
    kernel = recipe.build()
    parts = _core.Parts(kernel, None, *(each.recipe.build() for each in screens), *wiring)
    getattr(_core, kind)(parts, *extras)
    _core.make_resting_host(kernel)
    size = _core.bytes_taken() - before + program.object_bytes

    names, live = controller.input_names, controller._live
    return Assembled(
        f"{type(controller).__name__} with a horizon of {controller.horizon} samples and "
        f"{controller.moves} moves",
        program,
        f"ExportedPredictive<{kind}>",
        size,
        [names[i] for i in controller._moved],
        {names[i]: rest.inputs[i] for i in controller._measured},
        int(live["max_iterations"] or live["patience"]),
        rest.settling,
    )
