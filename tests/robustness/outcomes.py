"""Judging what a call gave or raised."""

import dis
import traceback
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import dpcfast as dpc
from tests.robustness.odd_values import EXTREME

_PACKAGE = Path(dpc.__file__).parent
_RAISE = dis.opmap["RAISE_VARARGS"]
_CLOCKS = {"latency", "lateness", "timestamp", "worst_latency"}


def numbers_in(thing, depth=6):
    """All that a result or an object holds, as one array."""
    if isinstance(thing, np.ndarray | np.number | float | int):
        is_numeric = np.asarray(thing).dtype.kind in "biufc" and np.size(thing)
        return np.ravel(thing).astype(complex) if is_numeric else np.empty(0)
    if isinstance(thing, dpc.RLS | dpc.InverseController):
        thing = thing._export()
    elif type(thing).__module__.startswith("dpcfast"):
        thing = getattr(thing, "__dict__", {})
    if isinstance(thing, dict):
        thing = [value for name, value in sorted(thing.items()) if name not in _CLOCKS]
    if not isinstance(thing, list | tuple) or depth == 0:
        return np.empty(0)
    return np.concatenate([[], *(numbers_in(part, depth - 1) for part in thing)])


def is_explained(error):
    """Whether the library raised it on purpose, rather than tripping over the value."""
    if not isinstance(error, ValueError | TypeError | dpc.DivergenceError):
        return isinstance(error, OSError)
    # PLSDA leaves the checks of its arrays to scikit-learn, as that library's tests demand.
    frames = traceback.walk_tb(error.__traceback__)
    if any(
        frame.f_globals.get("__name__", "").startswith(("sklearn.utils", "sklearn.base"))
        for frame, _ in frames
    ):
        return True
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    code = last.tb_frame.f_code
    return code.co_filename.startswith(str(_PACKAGE)) and code.co_code[last.tb_lasti] == _RAISE


class Faults(list):
    """Gathers every fault of a test, so that one run shows them all."""

    @contextmanager
    def unless_explained(self, trial):
        try:
            overflow = "ignore" if trial.endswith(EXTREME) else "warn"
            with (
                warnings.catch_warnings(),
                np.errstate(over=overflow, invalid=overflow, divide=overflow),
            ):
                warnings.simplefilter("ignore", UserWarning)
                yield
        except Exception as error:
            if not is_explained(error):
                frames = traceback.extract_tb(error.__traceback__)
                own = [frame for frame in frames if frame.filename.startswith(str(_PACKAGE))]
                place = (own or frames)[-1]
                self.append(
                    f"{trial}: {error!r:.150} at {Path(place.filename).name}:{place.lineno}"
                )

    def require_none(self):
        assert not self, "\n".join(self)
