import os
import pydoc
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dpcfast as dpc
from dpcfast import _core

ROOT = Path(__file__).parents[1]


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )


def test_import_loads_no_heavy_library():
    loaded = python("import sys, dpcfast; print(*sys.modules)").stdout.split()
    assert "dpcfast._core" in loaded
    assert not {"scipy", "numba", "osqp", "pandas", "matplotlib", "sklearn"} & set(loaded)


def test_every_public_name_resolves():
    assert all(getattr(dpc, name) is not None for name in dpc.__all__)
    with pytest.raises(AttributeError, match="no attribute 'Nothing'"):
        _ = dpc.Nothing


@pytest.mark.parametrize("name", ["", *_core.supported_instruction_sets()])
def test_environment_chooses_the_instruction_set(name):
    chosen = python("import dpcfast; print(dpcfast.instruction_set())", DPCFAST_SIMD=name)
    assert chosen.stdout.strip() == (name or _core.supported_instruction_sets()[-1])


def test_unknown_instruction_set_is_refused():
    assert "DPCFAST_SIMD is 'sse9'" in python("import dpcfast", DPCFAST_SIMD="sse9").stderr


def test_stubs_name_all_of_the_compiled_module():
    stubs = (ROOT / "dpcfast" / "_core.pyi").read_text()
    declared = set(
        re.findall(
            r"(?:def |class |^|^    (?=\w+: (?:bool|int)$))([A-Za-z]\w+)[(:]", stubs, re.MULTILINE
        )
    )
    owners = [_core, *(value for value in vars(_core).values() if isinstance(value, type))]
    assert declared == {name for owner in owners for name in vars(owner) if name[0] != "_"}


def run_examples(page):
    scope = {}
    for code in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, scope)
    return scope


def test_readme_example_controls_the_well(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = run_examples(ROOT / "README.md")["log"]
    assert abs(log.y[-1, 0] - log.setpoint[-1, 0]) < 0.25
    assert log.y[:, 1].max() <= 110.5
    assert np.isfinite(dpc.load("well.npz").simulate(log.u)).all()
    assert Path("loop.png").stat().st_size > 10_000


def test_tutorial_certifies_identifies_and_controls_the_column(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = run_examples(ROOT / "docs" / "tutorial.md")
    assert scope["proof"].holds
    assert np.abs(scope["estimate"].gain / scope["column"].gain - 1).max() < 0.1
    assert np.abs(scope["log"].y[[79, -1]] - [[1, 0], [1, 1]]).max() < 0.05


PAGES = {page.name: page.read_text(encoding="utf-8") for page in sorted(ROOT.glob("docs/*.md"))}


def test_the_manuals_links_lead_somewhere():
    def anchors(path):
        titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}

    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", prose):
            target = page.parent / file if file else page
            assert target.is_file(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)


@pytest.mark.parametrize(
    "page", [name for name, text in PAGES.items() if "```python" in text and name != "tutorial.md"]
)
def test_manual_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "dpc" in run_examples(ROOT / "docs" / page)


@pytest.mark.parametrize(
    ("script", "arguments", "line"),
    [
        ("conservatism", ["--samples", "100"], "column_4x4: 1.776"),
        ("adaptive_tests", ["--tests", "1", "--cases", "FCC, zeros known"], "zeros known, ours: "),
        ("certificates", ["--logs", "2", "--lengths", "1"], "closed loop: 0.0, 100.0"),
        ("cementing", [], "Generated data"),
        ("model_order", ["--seeds", "1"], "15-state stand-in: order 15"),
        ("oil_platform", ["--seeds", "1"], "| Coupled wells, disturbed | e_T | 2.96, 0.52, 1.65 |"),
    ],
)
@pytest.mark.study
def test_example_scripts_run(script, arguments, line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")
    assert line in capsys.readouterr().out


def test_help_shows_signatures_as_they_were_written():
    for module in (dpc, dpc.ic, dpc.plants):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                shown = pydoc.render_doc(thing, renderer=pydoc.plaintext)
                assert not re.search(r"numpy\.(_typing|dtype|ndarray\[)", shown), name
