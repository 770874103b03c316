"""The log that an inverse controller learns from when it is given a model."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Record
from dpcfast.experiment import random_steps
from dpcfast.stepping import Stepper


def rehearsal(stepper: Stepper, low: Floats, high: Floats, n_samples: int, seed: int) -> Record:
    u = random_steps(n_samples, low=low, high=high, hold=(1, 40), seed=seed)
    return Record(u, np.vstack([stepper.output(), stepper.rollout(u[:-1]).y]))
