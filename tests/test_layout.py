"""The direction of imports, and the tree that docs/architecture.md draws."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
# A part may import from its own folder and from lower layers, never from one beside it.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"report", "export", "loop", "_loading", "_old_pickles"},
    {"upkeep"},
    {"control"},
    {"search", "experiment"},
    {"audit", "grading"},
    {"models", "plsda", "ic", "plants"},
    {"data"},
    {"reading", "stepping"},
    {"_checks", "_errors", "_lazy", "_locking", "_memory", "_moved", "_parallel", "_system"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
# The package's own __init__ only lists the public names, and loads each at first use.
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "dpcfast").rglob("*.py")
    if path != ROOT / "dpcfast" / "__init__.py"
}


def imports(path):
    """Those inside functions and those for type checking count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in MODULES or node.module == "dpcfast" else node.module


IMPORTS = {name: set(imports(path)) for name, path in MODULES.items()}


def part(module):
    return module.split(".")[1]


def test_imports_point_down_the_layers():
    bottom = LAYERS[-1]
    wrong = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others & MODULES.keys()
        if part(other) != part(module)
        and DEPTH[part(other)] <= DEPTH[part(module)]
        and not {part(other), part(module)} <= bottom
    ]
    assert not wrong


def test_a_package_uses_another_only_through_its_init():
    wrong = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others & MODULES.keys()
        if part(other) != part(module) and other.count(".") > 1
    ]
    assert not wrong


def test_only_the_top_layers_reach_through_the_public_names():
    reaching = {
        part(module)
        for module, others in IMPORTS.items()
        for other in others - MODULES.keys() - {"dpcfast._core"}
        if other.split(".")[0] == "dpcfast"
    }
    assert reaching <= {"cli", "_loading"}


def test_no_imports_run_in_a_circle():
    graph = {module: others & MODULES.keys() for module, others in IMPORTS.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == MODULES.keys()


def test_only_one_module_imports_what_some_system_lacks():
    """Names such as `os.fork` are found by `make lint`, which checks the types for Windows too."""
    special = {"fcntl", "termios", "pty", "tty", "pwd", "grp", "resource", "msvcrt", "winreg"}
    assert {name for name, others in IMPORTS.items() if others & special} == {"dpcfast._system"}


def test_the_architecture_page_draws_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    drawn, parents = set(), []
    for indent, name in re.findall(r"^( *)(\w+)/(?: |$)", page.split("```")[1], re.MULTILINE):
        parents[len(indent) // 2 :] = [name]
        drawn.add("/".join(parents))
    folders = {
        path.parent.relative_to(ROOT).as_posix()
        for pattern in ("csrc/**/*.?pp", "dpcfast/**/*.py")
        for path in ROOT.glob(pattern)
    }
    assert {name for name in drawn if "/" in name} == folders - {"dpcfast"}
