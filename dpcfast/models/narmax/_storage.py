"""A fitted NARMAX to and from the settings and arrays of a saved file."""

from dataclasses import asdict

import numpy as np

from dpcfast import _checks
from dpcfast._checks import MOST_LAGS, Floats, Indices
from dpcfast.data import Arrays, Scaling, Settings, stored
from dpcfast.models._model import Channels
from dpcfast.models.narmax._coordinate import Coordinate
from dpcfast.models.narmax._equations import Equations
from dpcfast.models.narmax._fitting import Fitted
from dpcfast.models.narmax._options import MOST_DEGREE
from dpcfast.models.narmax._polynomial import Layout, Polynomial
from dpcfast.models.narmax._problem import Structure

_DIVERGED = 1e300  # stands for an infinite validation error


def export(fitted: Fitted) -> tuple[Settings, Arrays]:
    equations, polynomial = fitted.equations, fitted.equations.polynomial
    inputs, outputs = equations.coordinate_scaling, equations.output_scaling
    settings = {
        "coordinates": [coordinate.text for coordinate in equations.coordinates],
        "structures": [asdict(structure) for structure in fitted.structures],
    }
    validation = np.empty(0) if fitted.validation is None else fitted.validation
    return settings, {
        "coordinate_origins": np.array([inputs.low, inputs.span]),
        "output_origins": np.array([outputs.low, outputs.span]),
        "owner": polynomial.owner.astype(float),
        "factors": polynomial.factors.astype(float),
        "coefficients": polynomial.coef,
        "err": fitted.err,
        "mean_input": equations.mean_input,
        "mean_output": equations.mean_output,
        "validation_error": np.minimum(validation, _DIVERGED),
    }


def _checked_integers(name: str, values: Floats, most: int) -> Indices:
    if ((values < 0) | (values > most) | (values != values.round())).any():
        raise ValueError(f"{name} must hold whole numbers from 0 to {most}")
    return values.astype(np.int64)


def restore(settings: Settings, arrays: Arrays, channels: Channels) -> Fitted:
    names, p = channels.input_names, len(channels.output_names)
    coordinates = [
        Coordinate(text, names) for text in _checks.texts("coordinates", settings["coordinates"])
    ]
    layout = Layout(len(coordinates), p)
    owner = _checked_integers("owner", stored(arrays, "owner", None), p - 1)
    factors = stored(arrays, "factors", len(owner), None, 2)
    _checked_integers("the lags", factors[..., 1], 2 * MOST_LAGS)
    structures = [
        Structure(**saved | {"input_lags": tuple(saved["input_lags"])})
        for saved in settings["structures"]
    ]
    validation = stored(arrays, "validation_error", None)
    is_sorted = (np.diff(owner) >= 0).all()
    if (
        not is_sorted
        or factors.shape[1] > MOST_DEGREE
        or len(structures) != p
        or len(validation) not in (0, p)
    ):
        raise ValueError("its terms do not fit its outputs")
    equations = Equations(
        coordinates,
        Scaling(*stored(arrays, "coordinate_origins", 2, len(coordinates))),
        Scaling(*stored(arrays, "output_origins", 2, p)),
        Polynomial(
            layout,
            owner,
            _checked_integers("factors", factors, 2**31),
            stored(arrays, "coefficients", len(owner)),
        ),
        stored(arrays, "mean_input", len(names)),
        stored(arrays, "mean_output", p),
    )
    errors = np.where(validation < _DIVERGED, validation, np.inf) if len(validation) else None
    return Fitted(equations, stored(arrays, "err", len(owner)), structures, errors)
