"""From any model to the parts of a matrix."""

import warnings
from collections import Counter
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Scaling
from dpcfast.models._linear_system import LinearSystem
from dpcfast.models._model import Model
from dpcfast.models.matrix._factors import is_stable
from dpcfast.models.matrix._paths import Pair, Paths, Source
from dpcfast.models.matrix._reduction import reduced_paths
from dpcfast.models.matrix._signals import Signal, Signals
from dpcfast.models.matrix._transfer_function import TransferFunction
from dpcfast.stepping import traits_of

_BAND_SAMPLES, _SAMPLES_OF_ALL_BANDS, _BAND_POINTS = (200, 2000), 20_000, 300
# Detail that is this much finer than a model's own error band is noise, and is not worth an order.
_SHARE_OF_BAND = 0.25


def converted(
    model: Model, u0: Floats | None, tolerance: float, max_order: int
) -> tuple[Paths, dict[Pair, Source], Signals, Signals]:
    channels = model._fitted_channels()
    interval = step_interval_of(model)
    paths, errors = _own_paths(model), dict[Pair, float]()
    if paths is None:
        slack = None if interval is None else _SHARE_OF_BAND * (interval[1] - interval[0])
        paths, errors = _reduced(model, u0, tolerance, max_order, slack)
    _warn_of_shared_instability(paths)
    bands = {} if interval is None else error_bands(model, interval, model.dt_)
    sources = {pair: Source(errors.get(pair, 0.0), bands.get(pair)) for pair in errors | bands}
    u = _balanced_inputs(model, paths) if u0 is None else u0
    inputs = _signals(channels.input_names, u, channels.inputs, np.zeros(len(u)))
    y = model._stepper(u).output()
    return (
        paths,
        sources,
        inputs,
        _signals(channels.output_names, y, channels.outputs, channels.noise),
    )


def of_linear_plant(plant: Any) -> tuple[Paths, dict[str, Any]]:
    """Its paths, and the other arguments of a matrix."""
    traits, stepper = traits_of(plant), plant.stepper(None)
    u = np.zeros(len(stepper.input_span)) if traits.live_inputs is None else traits.live_inputs
    stepper, outputs, inputs = plant.stepper(u), stepper.output_names, stepper.input_names
    options = {"u0": u, "y0": stepper.output(), "input_names": inputs, "output_names": outputs}
    for name in ("input_range", "output_range"):
        ends = getattr(traits, name)
        options[name] = ends.T if ends is not None and np.isfinite(ends).all() else None
    system = LinearSystem.of_stepper(stepper, u, np.zeros((len(outputs), len(u))))
    paths = {
        (outputs[i], inputs[j]): TransferFunction(**vars(found.form._stretched(stepper.dt or 1)))
        for (i, j), found in reduced_paths(system, stepper.input_span, 0.005, 20).items()
    }
    return paths, options | {"dt": stepper.dt}


def _signals(names: tuple[str, ...], levels: Floats, scaling: Scaling, noise: Floats) -> Signals:
    rows = np.column_stack([levels, scaling.low, scaling.low + scaling.span, noise]).tolist()
    return {
        name: Signal(level, (low, high), deviation)
        for name, (level, low, high, deviation) in zip(names, rows, strict=True)
    }


def _own_paths(model: Model) -> Paths | None:
    """Those of a model that holds its paths as transfer functions."""
    paths = {
        (output, name): model._transfer_function(i, j)
        for i, output in enumerate(model.output_names_)
        for j, name in enumerate(model.input_names_)
    }
    return None if None in paths.values() else paths


def _reduced(
    model: Model, u0: Floats | None, tolerance: float, max_order: int, slack: Floats | None
) -> tuple[Paths, dict[Pair, float]]:
    system, span = model.linearise(u0)._system, model.input_scaling_.span
    paths, errors, beyond = {}, {}, []
    for (i, j), found in reduced_paths(system, span, tolerance, max_order, slack).items():
        pair = model.output_names_[i], model.input_names_[j]
        paths[pair] = TransferFunction(**vars(found.form._stretched(model.dt_ or 1)))
        errors[pair] = found.error
        beyond += [] if found.is_close_enough else [pair]
    if beyond:
        worst = max(beyond, key=errors.__getitem__)
        warnings.warn(
            f"{len(beyond)} path(s) miss the model's step response by more than {tolerance:.1%}; "
            f"the worst, from {worst[1]!r} to {worst[0]!r}, by {errors[worst]:.1%}. "
            "reduction_errors_ has them all",
            stacklevel=6,
        )
    return paths, errors


def _warn_of_shared_instability(paths: Paths) -> None:
    held = {
        (pair[0], lag) for pair, path in paths.items() for lag in path.lags if not is_stable(lag)
    }
    if max(Counter(lag for _, lag in held).values(), default=0) > 1:
        warnings.warn(
            "several outputs share an unstable pole. In a matrix each has a copy of its own, which "
            "a controller may be unable to hold; control with the model itself",
            stacklevel=5,
        )


def _balanced_inputs(model: Model, paths: Paths) -> Floats:
    """The mean input, or the nearest one at which a linear model's integrators stand still."""
    u, span = model._mean_training_input(), model.input_scaling_.span
    slopes = np.zeros((len(model.output_names_), len(u)))
    for (output, name), path in paths.items():
        if path.integrators == 1:
            slopes[model.output_names_.index(output), model.input_names_.index(name)] = path.gain
    stepper = model._stepper(u)
    if not (slopes.any() and stepper._is_linear):
        return u
    drift = (stepper.output() - stepper.step(u)) / (model.dt_ or 1) / stepper.output_span
    return u + span * np.linalg.lstsq(slopes * span / stepper.output_span[:, None], drift)[0]


def step_interval_of(model: Any) -> tuple[Floats, Floats] | None:
    """Of a model that has error bands. They are costly, so a large model's are shorter."""
    if not hasattr(model, "step_interval"):
        return None
    n_paths = len(model.output_names_) * len(model.input_names_)
    return model.step_interval(int(np.clip(_SAMPLES_OF_ALL_BANDS // n_paths, *_BAND_SAMPLES)))


def error_bands(
    reference: Model, interval: tuple[Floats, Floats], dt: float | None
) -> dict[Pair, Floats]:
    """As `Source` has them, for a matrix with this sample time."""
    (low, high), own_dt = interval, (reference.dt_ if dt else None) or dt or 1
    rows = np.unique(np.geomspace(1, len(low), _BAND_POINTS).round().astype(int) - 1)
    return {
        (output, name): np.nan_to_num([rows * own_dt, low[rows, i, j], high[rows, i, j]])
        for i, output in enumerate(reference.output_names_)
        for j, name in enumerate(reference.input_names_)
    }
