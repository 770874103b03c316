"""How a plant differs from its model: three figures for each path, and the same in words.

An alteration is a table of (outputs, inputs, 3): a factor on the gain, samples added to the dead
time, and a factor on the time constants.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.models import ModelMatrix, TransferFunction

GAIN, SHIFT, STRETCH = range(3)
_UNCHANGED = np.array([1.0, 0.0, 1.0])
# A path has changed if its step response has by this share of itself, and of its output's largest.
_OF_ITSELF, _OF_LARGEST = 0.25, 0.1
_RISEN = 0.7
_ALIKE = 0.15  # such figures share a sentence, and one this near to no change is left out of it


def unaltered(matrix: ModelMatrix) -> Floats:
    return np.tile(_UNCHANGED, (*matrix.gain_.shape, 1))


def combined(first: Floats, second: Floats) -> Floats:
    return np.where([True, False, True], first * second, first + second)


def altered_path(path: TransferFunction, figures: Any, dt: float) -> TransferFunction:
    """An unstable pole stays, since other paths may share it."""
    gain, shift, stretch = map(float, figures)

    def stretched(factor: Any) -> Any:
        return (stretch * factor[0], factor[1]) if isinstance(factor, tuple) else stretch * factor

    lags = [stretched(lag) if np.ravel(lag)[-1] > 0 else lag for lag in path.lags]
    leads, dead_time = [*map(stretched, path.leads)], max(path.dead_time + shift * dt, 0)
    return TransferFunction(gain * path.gain, lags, leads, dead_time, path.integrators)


def altered(matrix: ModelMatrix, table: Floats) -> ModelMatrix:
    outputs, inputs = matrix.output_names_, matrix.input_names_
    paths = {
        (outputs[i], inputs[j]): altered_path(matrix[i, j], table[i, j], matrix.dt_ or 1)
        for i, j in np.argwhere((table != _UNCHANGED).any(axis=2)).tolist()
    }
    return matrix._edited(matrix._paths | paths, matrix._sources)


def response_samples(path: TransferFunction, dt: float) -> int:
    """Of the part of its step response that feedback acts on, which a slow tail is not."""
    length = math.ceil(path._duration(dt) / dt / 3)
    sizes = np.abs(path._step_response(3 * length, dt))
    return min(length, 2 * int(np.argmax(sizes >= _RISEN * sizes.max())) + 2)


def matters(matrix: ModelMatrix, before: Floats, after: Floats, moves: Floats) -> Mask:
    """For each path. `moves` is the usual size of each input's."""
    dt, found = matrix.dt_ or 1, np.zeros(before.shape[:2], bool)
    for i, j in np.argwhere((before != after).any(axis=2)).tolist():
        length = response_samples(matrix[i, j], dt) + max(int(after[i, j, SHIFT]), 0)
        *olds, new = (
            moves[k] * altered_path(matrix[i, k], table[i, k], dt)._step_response(length, dt)
            for k, table in [*((k, before) for k in range(len(moves))), (j, after)]
        )
        sizes = np.linalg.norm(olds, axis=1)
        least = max(_OF_ITSELF * sizes[j], _OF_LARGEST * sizes.max())
        found[i, j] = np.linalg.norm(new - olds[j]) > least
    return found


@dataclass(frozen=True, repr=False)
class ModelChange:
    """What has happened to the paths from one `input` to some `outputs`. `str` says it in words.

    Their gains are multiplied by `gain` and their time constants by `lags`, and `dead_time` is
    added, in the model's unit of time. `sample` is when an `AdaptiveMPC` made the change, and
    `is_undoing` says that it went back to an earlier model.
    """

    input: str
    outputs: tuple[str, ...]
    gain: float = 1.0
    dead_time: float = 0.0
    lags: float = 1.0
    time_unit: str = "samples"
    sample: int | None = None
    is_undoing: bool = False

    @property
    def sentence(self) -> str:
        size, parts = abs(self.gain), []
        if size < _ALIKE:
            return f"{self.input} no longer acts on {self._outputs_in_words()}"
        if self.gain < 0:
            parts.append("the other way")
        if abs(math.log(size)) > _ALIKE:
            parts.append(f"{size:#.2g} times as strongly".replace(". ", " "))
        if self.dead_time:
            way = "later" if self.dead_time > 0 else "sooner"
            parts.append(
                f"{abs(self.dead_time):.4g} {self.time_unit} {way}".replace(
                    "1 samples", "1 sample", abs(self.dead_time) == 1
                )
            )
        if abs(math.log(self.lags)) > _ALIKE:
            way = "slowly" if self.lags > 1 else "quickly"
            parts.append(f"{max(self.lags, 1 / self.lags):.1f} times as {way}")
        how = _listed(parts) if parts else "a little differently"
        undone = ", as in the earlier model" * self.is_undoing
        return f"{self.input} acts {how} on {self._outputs_in_words()}{undone}"

    def _outputs_in_words(self) -> str:
        return _listed(list(self.outputs))

    def __repr__(self) -> str:
        return self.sentence


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def changes_between(
    matrix: ModelMatrix, before: Floats, after: Floats, **more: Any
) -> list[ModelChange]:
    """Those of the most paths first."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.nan_to_num(np.where([True, False, True], after / before, after - before))
    groups: list[tuple[int, list[int]]] = []
    for j, i in np.argwhere((before != after).any(axis=2).T).tolist():
        for input_, outputs in groups:
            if input_ == j and np.allclose(steps[i, j], steps[outputs[0], j], _ALIKE, _ALIKE):
                outputs.append(i)
                break
        else:
            groups.append((j, [i]))
    found, unit = [], "s" if matrix.dt_ else "samples"
    for j, outputs in sorted(groups, key=lambda group: -len(group[1])):
        gain, shift, stretch = np.median(steps[outputs, j], axis=0).tolist()
        names = matrix.input_names_[j], tuple(matrix.output_names_[i] for i in outputs)
        found.append(ModelChange(*names, gain, shift * (matrix.dt_ or 1), stretch, unit, **more))
    return found
