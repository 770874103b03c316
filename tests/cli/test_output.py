import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_pipe_does_not_stop_a_command(tmp_path, flags):
    (tmp_path / "gain.csv").write_text("2,1\n1,3\n")
    reading, writing = os.pipe()
    os.close(reading)
    design = ["design", "gain.csv", "--output-variance", "1", "--noise", "0.5", "--save", "u.csv"]
    done = subprocess.run(
        [sys.executable, "-u", "-m", "dpcfast", *design, *flags],
        cwd=tmp_path,
        stdout=writing,
        stderr=subprocess.PIPE,
        text=True,
    )
    os.close(writing)
    assert (done.returncode, "pipe" in done.stderr) == (0, False), done.stderr
    assert (tmp_path / "u.csv").stat().st_size > 0
