"""The log that an inverse controller learns from when it is given a model."""

from typing import TYPE_CHECKING

import numpy as np

from dpcfast.control._model_controller import HasStepper, probe_model
from dpcfast.data._record import Record
from dpcfast.experiment._signals import random_steps

if TYPE_CHECKING:
    from dpcfast.control.inverse._inverse import InverseController


def rehearsal(
    controller: "InverseController", model: HasStepper, n_samples: int, seed: int
) -> Record:
    probe = probe_model(model)
    controller._require_channels("the model", probe.input_names, probe.output_names, probe.dt)
    u = random_steps(
        n_samples, low=controller.u_min, high=controller.u_max, hold=(1, 40), seed=seed
    )
    stepper = model.stepper(controller._u.copy())
    return Record(u, np.vstack([stepper.output(), stepper.rollout(u[:-1]).y]))
