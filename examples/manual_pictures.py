"""Redraw the pictures of the manual's guides, from the examples on their pages.

python -m examples.manual_pictures
"""

import base64
import contextlib
import re
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import dpcfast as dpc

DOCS = Path(__file__).resolve().parents[1] / "docs"


def first_example(page, blocks=1):
    """The variables that the page's first blocks of Python leave."""
    scope, text = {}, (DOCS / page).read_text("utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[:blocks]), scope)
    return scope


def panels(rows, columns, height, **options):
    figure = Figure(figsize=(8, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def directions():
    example = first_example("plant-tests.md", blocks=2)
    gain = example["column"].gain
    independent = dpc.design_experiment(
        gain, input_peak=[0.4, 1.2], output_peak=2.5, criterion="independent"
    )
    figure, (inputs, outputs) = panels(1, 2, 3.4)
    for name, design, marker in (
        ("Designed", example["design"], "o"),
        ("Independent", independent, "x"),
    ):
        u = np.unique(design.signals(100), axis=0)
        inputs.plot(*u.T, marker, label=name)
        outputs.plot(*(u @ gain.T).T, marker)
    inputs.set(title="Input moves", xlabel="u1", ylabel="u2")
    outputs.set(title="Settled output changes", xlabel="y1", ylabel="y2")
    inputs.legend()
    return figure


def integral_controllability():
    example = first_example("ic.md")
    figure, axes = panels(1, 2, 3)
    for panel, name, samples in zip(axes, ("close", "rough"), (12, 100), strict=True):
        plant, model = (
            dpc.plants.LinearPlant.from_lags(example[gain], time_constant=75, dt=4)
            for gain in ("column", name)
        )
        imc = dpc.IMC(model, u0=[0, 0], pole=0.9, model_pole=np.exp(-4 / 75))
        log = dpc.run_loop(plant, imc, np.tile([1, 0], (samples, 1)))
        panel.plot(log.time, log.y, label=["y1", "y2"])
        panel.plot(log.time, log.setpoint, "k:", label=["Set-points", "_"])
        panel.set(title=f"On the {name} model", xlabel="Minutes")
    axes[1].legend(loc="lower right")
    return figure


def free_run():
    example = first_example("models.md")
    record, run = example["held_out"], example["free_run"]
    hours = np.arange(len(run)) * record.dt / 3600
    figure, axes = panels(2, 1, 3.8, sharex=True)
    for i, panel in enumerate(axes):
        panel.plot(hours, record.y[:, i], color="0.7", linewidth=3, label="Simulated well")
        panel.plot(hours, run[:, i], linewidth=1, label="Model's free run")
        panel.set_ylabel(f"{record.output_names[i]} (bar)")
    axes[1].set_xlabel("Hours of held-out data")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def step_test():
    example = first_example("process-models.md")
    time, record = example["time"], example["record"]
    figure, (output, valve) = panels(2, 1, 3.4, sharex=True, height_ratios=[3, 1])
    output.plot(time, record.y, ".", color="0.7", label="Simulated readings")
    output.plot(time, example["model"].simulate(record.u, u0=40), label="Model")
    output.set_ylabel("temp")
    output.legend()
    valve.step(time, record.u, where="post")
    valve.set(xlabel="Seconds", ylabel="valve")
    return figure


def arx_band():
    example = first_example("arx.md")
    figure, axes = panels(1, 1, 2.8)
    samples = np.arange(len(example["low"]))
    low, high = example["low"][:, 0, 0], example["high"][:, 0, 0]
    axes.fill_between(samples, low, high, alpha=0.3, label="95 % band")
    axes.plot(example["plant"].simulate(np.ones(len(samples))), "k--", label="The plant")
    axes.set(xlabel="Samples after a unit step", ylabel="Output")
    axes.legend()
    return figure


def well_step():
    example = first_example("plants.md")
    well, y = example["well"], example["y"]
    figure, axes = panels(1, 2, 2.6)
    for panel, name, output in zip(axes, well.output_names, y.T, strict=True):
        panel.plot(np.arange(len(y)) * well.dt / 60, output)
        panel.set(xlabel="Minutes", ylabel=f"{name} (bar)")
    return figure


def guarded():
    record = first_example("plant-tests.md")["test"].record
    figure, (outputs, inputs) = panels(2, 1, 3.8, sharex=True)
    outputs.plot(record.y, linewidth=0.7)
    outputs.hlines([-1, 1], 0, len(record), color="grey")
    outputs.set(ylabel="Outputs")
    inputs.plot(record.u, drawstyle="steps-post")
    inputs.set(ylabel="Inputs", xlabel="Samples")
    return figure


def audit():
    example = first_example("audit.md")
    op, pv = example["op"][-300:], example["pv"][-300:]
    figure, (trend, box) = panels(1, 2, 2.6)
    for name, values in (("PV", pv), ("OP", op)):
        trend.plot(np.arange(300) / 6, values, label=name)
    trend.set(xlabel="Minutes")
    trend.legend(loc="upper right")
    box.plot(op, pv, linewidth=0.7)
    box.set(xlabel="OP", ylabel="PV")
    return figure


def keep(name):
    """Copy a picture into the manual, in few colours so that the file is small."""
    picture = Image.open(name).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    picture.save(DOCS / "pictures" / name, optimize=True)


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for draw in (
            audit,
            guarded,
            directions,
            integral_controllability,
            free_run,
            step_test,
            arx_band,
            well_step,
        ):
            name = f"{draw.__name__.replace('_', '-')}.png"
            draw().savefig(name, dpi=110)
            keep(name)
        # These examples draw their own.
        for page, name in (
            ("subspace.md", "order.png"),
            ("matrix.md", "matrix.png"),
            ("plsda.md", "plsda.png"),
            ("inverse-control.md", "inverse.png"),
            ("control.md", "tank.png"),
            ("upkeep.md", "recovery.png"),
        ):
            first_example(page)
            keep(name)
        first_example("../README.md")["log"].plot("well-loop.png")
        keep("well-loop.png")
        first_example("tutorial.md", blocks=6)
        opening = re.search(r'base64,([^"]+)', Path("column.html").read_text(encoding="utf-8"))
        Path("report.png").write_bytes(base64.b64decode(opening[1]))
        keep("report.png")
        keep("edited.png")
        keep("loop.png")


if __name__ == "__main__":
    main()
