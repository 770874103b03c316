"""What an object has learned cannot be written to."""

import copy
import pickle

import numpy as np
import pytest

import dpcfast as dpc
from dpcfast.data._saving import _KINDS

RNG = np.random.default_rng(0)
U = np.repeat(RNG.normal(size=(30, 1)), 8, axis=0)
Y = dpc.plants.LinearPlant.from_lags(2, 4, 1).simulate(U) + 0.01 * RNG.normal(size=U.shape)


def updated_rls():
    rls = dpc.RLS(1)
    rls.update_many(U, Y)
    return rls


FITTED = {
    "Delayed": lambda: dpc.Delayed(dpc.Subspace(1), 1).fit(U, Y),
    "ESN": lambda: dpc.ESN(n_units=10).fit(U, Y),
    "InverseController": lambda: dpc.InverseController(
        u0=0, u_min=-3, u_max=3, output_range=(-6, 6)
    ),
    "ModelMatrix": lambda: dpc.ProcessModel().fit(U, Y).to_matrix(),
    "NARMAX": lambda: dpc.NARMAX(max_lags=2, max_degree=1).fit(U, Y),
    "NeuralStateSpace": lambda: dpc.NeuralStateSpace(order=1, dead_time=1).fit(U, Y),
    "PLSDA": lambda: dpc.PLSDA(1).fit(np.hstack([U, Y]), U[:, 0] > 0),
    "RLS": updated_rls,
}
LEARNS_NOTHING = {"AdaptiveTest", "OrderTest", "Reservoir"}


def learned_arrays(value, place):
    if isinstance(value, np.ndarray):
        yield place, value
    elif isinstance(value, dict | dpc.Scaling):
        for key, item in (value if isinstance(value, dict) else vars(value)).items():
            yield from learned_arrays(item, f"{place}[{key!r}]")
    else:
        for name in dir(value):
            if name.endswith("_") and not name.startswith("_") and hasattr(value, name):
                yield from learned_arrays(getattr(value, name), f"{place}.{name}")


@pytest.mark.parametrize("kind", sorted(set(_KINDS) - LEARNS_NOTHING))
def test_no_learned_array_takes_a_value(kind, tmp_path):
    fitted = FITTED.get(kind, lambda: getattr(dpc, kind)().fit(U, Y))()
    fitted.save(tmp_path / "saved.npz")
    copies = copy.copy(fitted), copy.deepcopy(fitted), pickle.loads(pickle.dumps(fitted))
    for each in (fitted, dpc.load(tmp_path / "saved.npz"), *copies):
        arrays = dict(learned_arrays(each, kind))
        assert arrays
        for array in arrays.values():
            with pytest.raises(ValueError, match="read-only"):
                array[...] = array


def test_a_learned_attribute_cannot_be_replaced():
    with pytest.raises(AttributeError):
        dpc.ProcessModel().fit(U, Y).gain_ = np.ones((1, 1))
