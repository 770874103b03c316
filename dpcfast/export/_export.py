"""Writing a controller as a folder of source code."""

from __future__ import annotations

import importlib.metadata
import math
import re
import struct
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dpcfast import _checks
from dpcfast._checks import FilePath
from dpcfast.control import PNMPC, STEP_STATUSES, Blueprint, Status
from dpcfast.data import replacing
from dpcfast.export._controllers import Assembled, assemble, checked_blueprint
from dpcfast.export._recording import record
from dpcfast.export._sources import joined
from dpcfast.export._text import Constants, filled, quoted

_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")
_LONGEST_NAME = 40
# A header of one of these names would hide the C library's.
_C_HEADERS = re.compile(
    "assert|complex|ctype|endian|errno|features|fenv|float|inttypes|limits|locale|malloc|math|memory"
    "|setjmp|signal|std(arg|bool|def|int|io|lib)|strings?|time|unistd|wchar"
)
# In spans. PNMPC takes an ESN's sensitivities in single precision, which processors round apart.
_TOLERANCE, _ESN_TOLERANCE = 1e-6, 1e-4


@dataclass(frozen=True, repr=False)
class Export:
    """What `export_c` wrote. The sizes are upper bounds, on 32-bit and 64-bit processors.

    Attributes
    ----------
    folder, files
        Where it is, and each file's path.
    memory_bytes
        The static memory that holds the controller. It uses no heap.
    constant_bytes
        The model and the tuning, which can stay in flash memory beside the code.
    most_iterations
        The bound on the solver's iterations in one step; 0 for a PID, which has no solver.
    """

    name: str
    folder: Path
    files: tuple[Path, ...]
    memory_bytes: int
    constant_bytes: int
    most_iterations: int

    def __repr__(self) -> str:
        work = f"; a step takes at most {self.most_iterations:,} iterations of the solver"
        return (
            f"Exported {self.name} to {self.folder}: {self.memory_bytes:,} bytes of static memory "
            f"and {self.constant_bytes:,} of constants{work if self.most_iterations else ''}"
        )


def export_c(
    controller: Any,
    folder: FilePath,
    *,
    name: str = "controller",
    overwrite: bool = False,
    quiet: bool = False,
) -> Export:
    """Write a controller as C++ with a C header, for hard real time or a machine without Python.

    The folder has the library's own step code, the model and tuning as constants, a Makefile, a
    README and a self-test. The code has the limits and tuning that the controller has now. It
    starts as the controller did when it was made, whatever that has done since.

    Parameters
    ----------
    controller
        An `MPC` or a `PNMPC` on a fitted model or a `LinearPlant`, or a `PID`. It is not changed.
    folder
        It is made if need be, and must be empty unless `overwrite` is true.
    name
        Begins the name of each file and function, as in `tank.h` and `tank_step`.
    overwrite
        Replaces the files of the export in a folder that is not empty, and leaves all others.
    quiet
        Does not print the memory that the controller needs.
    """
    folder, quiet = Path(_checks.path("folder", folder)), _checks.flag("quiet", quiet)
    _require_name(name)
    _require_free(folder, _checks.flag("overwrite", overwrite))
    blueprint = checked_blueprint(controller)
    assembled = assemble(blueprint)
    # A 32-bit Python has measured with half the pointers of a 64-bit target.
    assembled.memory_bytes *= 8 // struct.calcsize("P")
    texts = {folder / file: text for file, text in _files(name, blueprint, assembled).items()}
    for path in texts:
        if path.is_dir() or path.parent.is_file():
            raise FileExistsError(f"cannot write {path}: a file or a folder is in its way")
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(text.encode("utf-8"))
    sizes = assembled.memory_bytes, assembled.program.constants.size, assembled.most_iterations
    export = Export(name, folder, tuple(texts), *sizes)
    if not quiet:
        print(export)
    return export


def _require_name(name: Any) -> None:
    if not (isinstance(name, str) and len(name) <= _LONGEST_NAME and _NAME.fullmatch(name)):
        raise ValueError(
            f"name must suit a C function: up to {_LONGEST_NAME} ASCII letters and digits that "
            f"start with a letter, with single underscores between them; got {name!r}"
        )
    if _C_HEADERS.fullmatch(name.lower()):
        raise ValueError(
            f"name must not be {name!r}: {name}.h would hide a header of the C library"
        )


def _require_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file; folder must name a folder")
    if not overwrite and folder.exists() and any(folder.iterdir()):
        raise FileExistsError(f"{folder} is not empty; give another folder, or overwrite=True")


def _files(name: str, blueprint: Blueprint, assembled: Assembled) -> dict[str, str]:
    design, program, signals = blueprint.design, assembled.program, _signals(blueprint)
    # Manual mode is the caller's business.
    codes = {each: code for code, each in enumerate(STEP_STATUSES) if each is not Status.MANUAL}
    package, has_disturbances = importlib.metadata.distribution("dpcfast"), design.measured
    values = {
        "name": name,
        "NAME": name.upper(),
        "title": assembled.title,
        "version": package.version,
        "licence": textwrap.indent(
            (package.read_text("licenses/LICENSE") or "MIT License").strip(), "// ", lambda _: True
        ).replace("// \n", "//\n"),
        "inputs": len(design.moved),
        "outputs": len(design.output_names),
        "disturbances": len(design.measured),
        "disturbance": "disturbance" if has_disturbances else "NULL",
        "declare_disturbance": f"\ndouble disturbance[{name.upper()}_DISTURBANCES];"
        * bool(has_disturbances),
        "signals_comment": textwrap.indent(signals, "//   "),
        "signals_block": textwrap.indent(signals, "    "),
        "period": "once every sample" + (f" time of {design.dt:g}" if design.dt else ""),
        "memory": assembled.memory_bytes,
        "budget": _budget(assembled),
        "statuses": ",\n".join(f"  {name.upper()}_{each.name} = {codes[each]}" for each in codes),
        "status_names": "\n".join(f'    case {codes[each]}: return "{each}";' for each in codes),
        "running": assembled.running,
        "constants": program.constants,
        "statements": textwrap.indent("\n".join(program.statements), "  "),
        "members": textwrap.indent(",\n".join(assembled.members), "    "),
        "files": joined(program.headers, program.kernels),
    }
    return {
        f"{name}.h": filled("header.h", **values),
        f"{name}.cpp": filled("controller.cpp", **values),
        f"{name}_step.hpp": filled("step.hpp", **values),
        "Makefile": filled("Makefile", **values),
        "README.md": filled("README.md", **values),
        "test/self_test.c": _self_test(name, blueprint, assembled),
    }


def _signals(blueprint: Blueprint) -> str:
    def limits(low: float, high: float) -> str:
        ends = {"at least": low, "at most": high}
        return "".join(f", {word} {end:g}" for word, end in ends.items() if math.isfinite(end))

    design, given, lines = blueprint.design, blueprint.settings.values, []
    starts = [
        f"{quoted(name)}: starts at {u:g}"
        for name, u in zip(design.input_names, design.inputs, strict=True)
    ]
    for i, j in enumerate(design.moved):
        own = limits(given["u_min"][i], given["u_max"][i])
        if math.isfinite(move := given["du_max"][i]):
            own += f", moves at most {move:g}"
        for name, verb in (("du_up", "rises"), ("du_down", "falls")):
            if name in given and math.isfinite(move := given[name][i]):
                own += f", {verb} at most {move:g}"
        lines.append(f"u[{i}]  {starts[j]}{own}")
    for i, name in enumerate(design.output_names):
        own = limits(given["y_min"][i], given["y_max"][i]) if "y_min" in given else ""
        lines.append(f"y[{i}]  {quoted(name)}{own and ':' + own[1:]}")
    lines += [f"disturbance[{i}]  {starts[j]}" for i, j in enumerate(design.measured)]
    return "\n".join(lines)


def _budget(assembled: Assembled) -> str:
    lines = [
        f"- Static memory: {assembled.memory_bytes:,} bytes.",
        f"- Constants: {assembled.program.constants.size:,} bytes, beside the code.",
    ]
    if assembled.most_iterations:
        lines.append(
            f"- A step takes at most {assembled.most_iterations:,} iterations of the solver, and "
            "usually a few. `max_iterations` in Python sets that bound."
        )
    if assembled.settling:
        lines.append(
            f"- A start, and a step that restarts a model whose state is lost, run the model for "
            f"{assembled.settling:,} samples to bring it to rest."
        )
    return "\n".join(lines)


def _self_test(name: str, blueprint: Blueprint, assembled: Assembled) -> str:
    design, constants, recording = blueprint.design, Constants(), record(blueprint)
    is_single = (
        isinstance(blueprint.controller, PNMPC)
        and "sensitivity_in_float" in assembled.program.kernels
    )
    constants.array("span", design.input_span)
    for label, values in vars(recording).items():
        constants.array(label, values, "int" if label == "status" else "double")
    return filled(
        "self_test.c",
        name=name,
        NAME=name.upper(),
        samples=len(recording.u),
        tolerance=_ESN_TOLERANCE if is_single else _TOLERANCE,
        input_names=", ".join(quoted(design.input_names[i]) for i in design.moved),
        constants=constants,
    )
