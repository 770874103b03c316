"""Checkpoints of format version 1, beside those in tests/loop. They are never regenerated."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc

FOLDER = Path(__file__).parents[1] / "fixtures" / "v1-reactor"
KINDS = ["PNMPC", "DRTO", "IMC"]


def reactor_loop(kind):
    """An integrated plant under a controller on a saved subspace model, and its set-points."""
    plant = dpc.plants.VanDeVusse().select(inputs=[0], outputs=[1])
    model, (y0,) = dpc.load(FOLDER / "subspace.npz"), plant.measure()
    limits = {"u0": plant.inputs, "u_min": plant.input_min, "u_max": plant.input_max}
    if kind == "DRTO":
        return plant, dpc.DRTO(model, lambda y, u: (y[:, 0] - 0.95 * y0) ** 2, **limits), None
    return plant, getattr(dpc, kind)(model, **limits), [0.95 * y0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_on_an_integrated_plant_resumes_as_it_ran(kind, instruction_set):
    """The feed's concentration was changed before the checkpoint, which must bring that back."""
    path = shutil.copy(FOLDER / f"{kind.lower()}-checkpoint.npz", "state.npz")
    log = dpc.run_loop(*reactor_loop(kind), n_samples=12, checkpoint=path, resume=True)
    recorded = json.loads((FOLDER / "results.json").read_text())[kind]
    assert log.first_sample == 5
    # DRTO's optimiser stops at a tolerance, which another release of SciPy may meet elsewhere.
    tolerance = 1e-4 if kind == "DRTO" else 1e-9
    assert_allclose(log.u[:, 0], recorded["u"], rtol=tolerance)
    assert_allclose(log.y[:, 0], recorded["y"], rtol=tolerance)
