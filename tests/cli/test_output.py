import os
import subprocess
import sys

import pytest

from dpcfast.cli import main

DESIGN = ["design", "gain.csv", "--output-variance", "1", "--noise", "0.5", "--save", "u.csv"]


@pytest.fixture(autouse=True)
def gain_file(tmp_path):
    (tmp_path / "gain.csv").write_text("2,1\n1,3\n")


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_pipe_does_not_stop_a_command(tmp_path, flags):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [sys.executable, "-u", "-m", "dpcfast", *DESIGN, *flags],
        cwd=tmp_path,
        stdout=writing,
        stderr=subprocess.PIPE,
        text=True,
    )
    os.close(writing)
    assert (done.returncode, "pipe" in done.stderr) == (0, False), done.stderr
    assert (tmp_path / "u.csv").stat().st_size > 0


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_command_runs_without_standard_output(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", None)
    assert main([*DESIGN, *flags]) == 0
    assert (tmp_path / "u.csv").stat().st_size > 0
