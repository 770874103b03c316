"""How much gentler than the rules of `_defaults` a linear MPC must be to keep its margins.

Away from its limits the loop is linear. With S the model's step responses, F those of the filter's
predictions to a surprise e, and K the first move's gains on the predicted errors:

    Δu[k] = -Σ_i K[i] (Σ_j S[i + j] Δu[k - j] + Σ_j F[i + j] e[k - j])

So the margins follow from a few transforms. Simulating them, as `MPC.margins` does, would take
a hundred times as long on a long dead time.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from dpcfast._checks import Floats
from dpcfast.control._settings import Settings
from dpcfast.control.predictive._design import MpcDesign
from dpcfast.control.predictive._kernel import MpcKernel
from dpcfast.control.predictive._margins import margins_at
from dpcfast.control.predictive._step_response import dead_times, has_settled
from dpcfast.stepping import traits_of

_GAIN_MARGIN = 1.7
_DEAD_TIME_MARGIN = 0.3  # of the input's own dead time
_USUAL_DOUBT, _MOST_DOUBT = 0.45, 0.9  # shares of a response; a poor grade begins at the first
_PACES = 0.8 ** np.arange(7)
_NEAR_BEST = 0.95
_FREQUENCIES = 300


def paced(kernel: MpcKernel, defaults: Callable[[MpcDesign], Settings]) -> MpcDesign:
    """The kernel's design at the first pace that keeps the margins, or else comes near the best."""
    design, dynamics = kernel.design, kernel.design.dynamics
    slopes = np.diff(dynamics.steps, axis=0, prepend=0)
    is_bounded = has_settled(dynamics.steps) | has_settled(slopes) | ~dynamics.responds
    if not design.is_linear or not is_bounded.all() or not dynamics.responds.any():
        return design
    wanted, tried = _wanted_margins(design), []
    for pace in _PACES.tolist():
        kernel.design = design if pace == 1 else replace(design, dynamics=dynamics.at(pace))
        kernel.tune(settings := defaults(kernel.design))
        gain, _, dead_time = loop_margins(kernel, settings)
        tried.append((np.min([gain - 1, dead_time] / wanted), kernel.design))
        if not tried[-1][0] < 1:
            return kernel.design
    best = max(share for share, _ in tried)
    return next(each for share, each in tried if share >= _NEAR_BEST * best)


def _wanted_margins(design: MpcDesign) -> Floats:
    """For each input, the share that its gain may grow by, and the samples of dead time."""
    dynamics, doubt = design.dynamics, traits_of(design.model).doubt
    early = dynamics.steps[: design.horizon]
    sizes = np.abs(early).max(axis=0)
    main = sizes.argmax(axis=0), np.arange(sizes.shape[1])
    dead_time = dead_times(early, sizes.max(axis=1).clip(max=1))[main] % len(early)
    doubts = 0 if doubt is None else doubt[:, design.moved][main].clip(max=_MOST_DOUBT)
    more = np.maximum((1 + doubts) / (1 + _USUAL_DOUBT), np.ones(len(dead_time)))
    return np.array([_GAIN_MARGIN * more - 1, _DEAD_TIME_MARGIN * more * (dead_time + 0.5)])


def loop_margins(kernel: MpcKernel, settings: Settings) -> Floats:
    """The rows of `Margins`, for a loop in which every output has a set-point."""
    design = kernel.design
    steps, m = design.dynamics.steps, len(design.moved)
    steps = steps[: max(2 * design.dynamics.settling_time.max(), design.horizon) + 2]
    surprises = kernel.responses_to_surprise(len(steps)) / design.output_span[:, None]
    both = np.dstack([np.r_[0 * steps[:1], steps], surprises])
    ramp = np.multiply.outer(np.arange(1, design.horizon + 1), both[-1] - both[-2])
    ahead = np.r_[both[1:], both[-1] + ramp]
    gains, size = (
        _first_move_gains(ahead[: design.horizon, :, :m], design, settings),
        fft.next_fast_len(len(ahead), real=True),
    )
    spectra = fft.rfft(gains, size, axis=0).conj() @ fft.rfft(ahead, size, axis=0)
    law = fft.irfft(spectra, size, axis=0)[: len(both)]
    law[0, :, :m] = np.eye(m)
    # Readings are taken in one by one, so a surprise is beyond what the earlier outputs told.
    both[0, :, m:] = np.tril(both[0, :, m:], -1) + np.diag(1 / design.output_span)
    size = fft.next_fast_len(8 * len(both), real=True)
    bins = np.unique(np.geomspace(1, size // 2, _FREQUENCIES).round().astype(int))
    # Differenced twice, each sequence dies away, and the factors cancel.
    law, both = (
        fft.rfft(np.diff(np.r_[0 * each[:2], each], 2, axis=0), size, axis=0)[bins]
        for each in (law, both)
    )
    surprise = np.linalg.solve(both[..., m:], both[..., :m])
    responses = -np.linalg.solve(law[..., :m], law[..., m:] @ surprise).diagonal(0, 1, 2)
    return np.transpose([margins_at(2 * np.pi * bins / size, each) for each in responses.T])


def _first_move_gains(steps: Floats, design: MpcDesign, settings: Settings) -> Floats:
    """(samples ahead, inputs, outputs). Each planned move is a ramp over its block."""
    (horizon, p, m), blocks = steps.shape, design.blocks
    sums = np.r_[0 * steps[:1], steps.cumsum(axis=0)]
    since = (np.arange(1, horizon + 1)[:, None] - np.r_[0, blocks.cumsum()]).clip(0)
    effects = -np.diff(sums[since], axis=1) / blocks[:, None, None]
    effects = effects.transpose(0, 2, 1, 3).reshape(horizon * p, -1)
    hessian = effects.T @ effects + np.diag(np.outer(1 / blocks, settings.move_weight).ravel())
    first = np.linalg.solve(hessian, np.eye(len(hessian), m))
    return (effects @ first).reshape(horizon, p, m).swapaxes(1, 2)
