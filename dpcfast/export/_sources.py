"""The library's C++ files that a controller needs, joined into one."""

import re
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel has them inside the package, and a checkout beside it.
_ROOTS = (_PACKAGE / "csrc", _PACKAGE.parent / "csrc")
_INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)
_REPLACED = {"simd/storage.hpp": "export/static_storage.hpp"}
# Elsewhere a header describes kernels of the table, of which few are called.
_STEP_FOLDERS = ("kernels/control/", "kernels/predictive/", "kernels/rows/", "kernels/stepping/")
_TABLE = "kernels/kernel_table.hpp"


def source_root() -> Path:
    for root in _ROOTS:
        if (root / "export").is_dir():
            return root
    raise FileNotFoundError(f"the C++ sources are not in {_ROOTS[0]}; install dpcfast again")


def joined(headers: Iterable[str], kernels: dict[str, str]) -> str:
    """Each of `headers` after all that it includes, and then their .cpp files.

    `kernels` gives the file of each entry that is needed from the table of kernels. There is one
    instruction set, the compiler's, so the table has just those, as constants.
    """
    root, texts = source_root(), dict[str, str]()

    def add(name: str) -> None:
        name = _REPLACED.get(name, name)
        if name in texts:
            return
        text = _table(kernels) if name == _TABLE else (root / name).read_text(encoding="utf-8")
        for included in _INCLUDE.findall(text):
            add(included)
        texts[name] = _INCLUDE.sub("", text).replace("#pragma once\n", "")

    for header in headers:
        add(header)
    for body in [name.replace(".hpp", ".cpp") for name in texts if name.startswith(_STEP_FOLDERS)]:
        if (root / body).is_file():
            add(body)
    return "".join(f"\n// {'-' * 20} {name}\n{text}" for name, text in texts.items())


def _table(kernels: dict[str, str]) -> str:
    includes = "".join(f'#include "{file}"\n' for file in dict.fromkeys(kernels.values()))
    entries = "".join(f"  static constexpr auto {name} = DPC_ISA::{name};\n" for name in kernels)
    return (
        f"{includes}namespace dpc {{\n\nstruct KernelTable {{\n"
        f"  static constexpr size_t lanes = DPC_ISA::kLanes;\n{entries}}};\n"
        "inline constexpr KernelTable kKernels;\n\n}  // namespace dpc\n"
    )
