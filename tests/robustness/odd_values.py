"""What users pass by mistake, and other ways to hold the right numbers."""

import numpy as np


def _misaligned(array):
    moved = np.zeros(array.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(array.shape)
    moved[...] = array
    return moved


def _read_only(array):
    frozen = array.copy()
    frozen.flags.writeable = False
    return frozen


def _integers_if_whole(array):
    return array.astype(np.int32) if (array % 1 == 0).all() else array.astype(np.longdouble)


# Each keeps the numbers of an array that single precision can hold.
SAME_NUMBERS = {
    "strided": lambda array: np.stack([array, array + 1], axis=-1)[..., 0],
    "reversed": lambda array: np.flip(np.flip(array).copy()),
    "column-major": lambda array: np.array(array, order="F"),
    "misaligned": _misaligned,
    "read-only": _read_only,
    "big-endian": lambda array: array.astype(">f8"),
    "float32": lambda array: array.astype(np.float32),
    "integers or long doubles": _integers_if_whole,
    "objects": lambda array: array.astype(object),
}


def _with_one(value):
    def changed(array, rng):
        result = np.array(array, float)
        if result.size:
            result.flat[rng.integers(result.size)] = value
        return result

    return changed


def _filled(value):
    return lambda array, rng: np.full(array.shape, value)


ODD_NUMBERS = {
    **{f"one {value}": _with_one(value) for value in (np.nan, np.inf, -np.inf, 1e308, -1e99, 0.5)},
    **{f"all {value}": _filled(value) for value in (np.nan, 0.0, -1.0, 1e99, 5e-324)},
    "noise": lambda array, rng: rng.normal(size=array.shape) * 10.0 ** rng.integers(-3, 9),
    "tiny": lambda array, rng: array * 1e-200,
}
# NumPy may warn of an overflow on these, except in a control step.
EXTREME = ("1e+308", "1e+99", "1e-300", "5e-324", "tiny")
ODD_SHAPES = {
    "no rows": lambda array, rng: np.atleast_1d(array)[:0],
    "no columns": lambda array, rng: np.atleast_1d(array)[..., :0],
    "one row": lambda array, rng: np.atleast_1d(array)[:1],
    "a row short": lambda array, rng: np.atleast_1d(array)[1:],
    "a column short": lambda array, rng: np.atleast_1d(array)[..., 1:],
    "twice as wide": lambda array, rng: np.tile(array, 2),
    "transposed": lambda array, rng: array.T,
    "flat": lambda array, rng: array.ravel(),
    "an axis more": lambda array, rng: array[..., None],
    "any shape": lambda array, rng: rng.normal(size=rng.integers(4, size=rng.integers(5))),
}
ODD_TYPES = {
    "complex": lambda array, rng: array + 1j,
    "text": lambda array, rng: np.full(array.shape, "Bad Data"),
    "dates": lambda array, rng: np.zeros(array.shape, "datetime64[s]"),
    "booleans": lambda array, rng: array > 0,
    "masked": lambda array, rng: np.ma.array(array, mask=rng.random(array.shape) < 0.5),
    "ragged": lambda array, rng: [array.tolist(), [[1.0], 2.0]],
}
ODD_ARRAYS = ODD_NUMBERS | ODD_SHAPES | ODD_TYPES
ODD_OPTIONS = [
    *(None, True, -1, 0, 1, 3, 0.5, -0.0, 1e-300, 1e99, np.nan, np.inf, 1j),
    *("", "text", [], [None], [[1, 2], [3]], {}, {"a": 1}, np.empty((0, 2)), np.ones((2, 2))),
]


def odd_versions(value):
    """Pairs of a description and a function of a generator, which gives a stand-in for `value`."""
    versions = [(f"{odd!r:.20}", lambda rng, odd=odd: odd) for odd in ODD_OPTIONS]
    if isinstance(value, np.ndarray):
        versions += [
            (name, lambda rng, change=change: change(value, rng))
            for name, change in ODD_ARRAYS.items()
        ]
    return versions


def some(choices, count, rng):
    """Up to `count` of them, none twice."""
    choices = list(choices)
    return [choices[i] for i in rng.permutation(len(choices))[:count]]
