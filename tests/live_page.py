"""A simulated unit with its live page, and a browser to look at it."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import dpcfast as dpc
from tests.commands import page_of, started, url_of


def write_unit(n_inputs, n_outputs, period, names=None):
    """It gives the loop file's sections. The first input cannot go as high as it needs to."""
    gain = np.random.default_rng(0).uniform(-0.3, 0.3, (n_outputs, n_inputs))
    gain += np.eye(n_outputs, n_inputs)
    inputs, outputs = [f"u{j}" for j in range(n_inputs)], [f"y{i}" for i in range(n_outputs)]
    paths = {
        (y, u): dpc.TransferFunction(gain[i, j], [(12 + i) * period], dead_time=j % 3 * period)
        for i, y in enumerate(outputs)
        for j, u in enumerate(inputs)
    }
    ranges = {"input_range": (30, 50), "output_range": (50, 70)}
    dpc.ModelMatrix(paths, dt=period, u0=40, y0=60, **ranges).save("plant.npz")
    names = {name: name for name in inputs + outputs} | (names or {})
    renamed = {(names[y], names[u]): path for (y, u), path in paths.items()}
    dpc.ModelMatrix(renamed, dt=period, u0=40, y0=60, **ranges).save("model.npz")
    sections = ""
    for j, u in enumerate(inputs):
        sections += f"[inputs.'{names[u]}']\ntag = 'ns=2;s={u}'\n"
        sections += f"u_min = 30\nu_max = {50 if j else 43}\ndu_max = 0.5\n"
    for i, y in enumerate(outputs):
        sections += f"[outputs.'{names[y]}']\ntag = 'ns=2;s={y}'\ny_min = 54\ny_max = 68\n"
        sections += f"setpoint = {62 if i else 65}\n" * (i < n_inputs)
    return sections


def write_loop(url, sections):
    top = f'model = "model.npz"\n[server]\nurl = "{url}"\nsecurity = "none"\n'
    Path("loop.toml").write_text(top + sections, encoding="utf-8")


def serving(*flags):
    return started("serve", "plant.npz", "--port", "0", "--noise", "0.05", *flags)


@contextmanager
def running_unit(n_inputs, n_outputs, names=None):
    """It gives the page's URL, and the processes of the plant and the loop."""
    sections = write_unit(n_inputs, n_outputs, 30, names)
    with serving("--faster", "300") as plant:
        write_loop(url_of(plant), sections)
        with started("run", "loop.toml", "--write", "--page", "0") as loop:
            yield page_of(loop), plant, loop


def has_browser():
    return bool(shutil.which("chromedriver") and shutil.which("chromium"))


def browser(width, height):
    from selenium import webdriver

    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless=new", "no-sandbox", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument(f"--window-size={width},{height}")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
