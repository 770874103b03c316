"""How far each path of a model can be trusted, judged against the reference."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast._errors import DivergenceError
from dpcfast._parallel import on_one_thread
from dpcfast.data import Record
from dpcfast.grading._reference import Reference, rms
from dpcfast.models import ARX, Model, for_each_path

GOOD, FAIR = 0.2, 0.45  # the most doubt
_MINOR = 0.3  # of an output's largest response: a smaller path is judged as if it were this large
_FAINT, _NOTHING = 0.1, 0.02  # of the same
_LEAST_LARGEST = 0.25  # output ranges for an input's range
_OUTSIDE = 1.5  # a distance from the reference
_MOST_NAMED = 4


class GradeWarning(UserWarning):
    """`dpcfast fit` gives these only for the model that it saves."""


@dataclass(frozen=True, eq=False)
class Grading:
    """`responses` are the model's, in the reference's units. A path's `doubt` is the distance to
    the far edge of the band, as a share of the path's size."""

    reference: Reference
    responses: Floats
    is_linear: bool

    @classmethod
    def of(cls, model: Model, reference: Reference) -> Self:
        try:
            responses = reference.responses_of(model)
        except DivergenceError:
            responses = np.zeros_like(reference.response)
        return cls(reference, responses, model._is_linear)

    @property
    def _largest(self) -> Floats:
        return rms(self.responses).max(axis=1, keepdims=True).clip(_LEAST_LARGEST)

    @property
    def is_faint(self) -> Mask:
        return rms(self.responses) < _FAINT * self._largest

    @property
    def doubt(self) -> Floats:
        far = np.maximum(self.responses - self.reference.low, self.reference.high - self.responses)
        return rms(far) / np.maximum(rms(self.responses), _MINOR * self._largest)

    @property
    def grades(self) -> Any:
        reference, doubt = self.reference, self.doubt
        noise = np.maximum(rms(reference.high - reference.low), _NOTHING * self._largest)
        is_unseen = rms(reference.response) < np.minimum(noise, _FAINT * self._largest)
        is_none = self.is_faint & is_unseen & (doubt <= 1)
        cases = [is_none, doubt <= GOOD, doubt <= FAIR]
        return _checks.read_only(np.select(cases, ["none", "good", "fair"], "poor"))

    def mark(self, model: Model) -> None:
        """Leaves the doubts with the model, for a controller to allow for."""
        if self.is_linear:
            model._channels = replace(model._fitted_channels(), doubt=np.nan_to_num(self.doubt))

    def advice(self) -> str | None:
        """Which inputs to move more. The bands narrow in proportion to the size of the moves."""
        grades = self.grades
        doubts = (self.doubt * (grades == "poor")).max(axis=0) + (grades == "none").all(axis=0)
        names, worst = self.reference.model.input_names_, np.argsort(-doubts, kind="stable")
        if not doubts.any():
            return None
        inputs = _listed([repr(names[j]) for j in worst if doubts[j]])
        return f"log a test with larger or more moves of {inputs}"

    def warnings(self) -> list[str]:
        """The bands are those of a linear plant, so they cannot overrule a nonlinear model."""
        if not self.is_linear:
            return []
        reference, is_poor, found = self.reference, self.grades == "poor", []
        is_outside = (reference.distances(self.responses) > _OUTSIDE) & (self.doubt > GOOD)
        low, high = reference.model.gain_interval()
        is_unsigned = (low * high <= 0) & ~self.is_faint & is_poor
        if is_poor.any():
            unsigned = f", and leave the sign of {self._paths(is_unsigned)} open"
            found.append(
                f"the data give only a poor estimate of {self._paths(is_poor)}"
                f"{unsigned if is_unsigned.any() else ''}; {self.advice()}"
            )
        signs = for_each_path("signs", reference.model.options["signs"], *is_poor.shape)
        is_idle = (self.grades == "none").all(axis=0) & (signs != 0).any(axis=0)
        if idle := [
            repr(name) for name in np.array(reference.model.input_names_)[is_idle].tolist()
        ]:
            found.append(f"no effect of {_listed(idle)} stands out; if it has one, move it further")
        is_zero = np.abs(reference.scale * reference.model.gain_) < 1e-9
        if (is_against := is_zero & (np.abs(signs) == 1)).any():
            found.append(
                f"the data may go against the sign given for {self._paths(is_against)}, where the "
                "gain is about 0"
            )
        if (is_outside := is_outside & (self.grades != "none")).any():
            found.append(
                f"the model leaves the reference's error band for {self._paths(is_outside)}, so "
                "one of the two is wrong there; check with a step test"
            )
        return found

    def _paths(self, is_named: Mask) -> str:
        inputs, outputs = self.reference.model.input_names_, self.reference.model.output_names_
        places = np.argwhere(is_named)[np.argsort(-rms(self.responses)[is_named], kind="stable")]
        return _listed([f"{inputs[j]!r} -> {outputs[i]!r}" for i, j in places])


def feeds_through(model: Model) -> bool:
    options = model.options
    return bool(options.get("model", model).options.get("feedthrough"))


def grading_of(model: Model, records: list[Record], like: ARX | None = None) -> Grading:
    """Against a reference with the options of `like`, which is fitted to the records. With `like`,
    the model must have been fitted to them, and may then be that reference itself."""
    options = (like or ARX()).options
    arx = ARX(**options | {"feedthrough": options["feedthrough"] or feeds_through(model)})
    if like and isinstance(model, ARX) and repr(model) == repr(arx):
        arx = model
    return on_one_thread(lambda _: Grading.of(model, Reference.of(arx, records)), None)


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
