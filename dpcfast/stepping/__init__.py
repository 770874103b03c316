"""A model with a live state, as a controller runs it, and the named arrays of a checkpoint."""

from dpcfast.stepping._compiled_stepper import CompiledStepper
from dpcfast.stepping._paths import (
    HELD_INPUT,
    SampledPath,
    awaited_inputs,
    in_samples,
    path_matrices,
    path_recipe,
    sample_path,
)
from dpcfast.stepping._recipe import Recipe, sparse_rows
from dpcfast.stepping._settling import run_until_settled
from dpcfast.stepping._state import State, checked_entry, nested, part
from dpcfast.stepping._stepper import Rollout, Stepper
from dpcfast.stepping._traits import Traits, traits_of
