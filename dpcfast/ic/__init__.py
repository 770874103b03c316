"""Integral controllability (IC): whether a model's gain is good enough for decoupling control.

A model gain Ĝ is fit for control with integral action on a plant G when every eigenvalue of G Ĝ⁻¹
has a positive real part. A certificate shows that for every plant that a test leaves possible.
"""

from dpcfast.ic._bounds import bound, published_directions, published_index
from dpcfast.ic._certificate import Certificate, certify
from dpcfast.ic._confidence import Confidence
from dpcfast.ic._estimate import GainEstimate, estimate_from, estimate_gain
from dpcfast.ic._gain import (
    LARGEST_CONDITION,
    combination,
    eigenvalues,
    holds,
    invert,
    square_matrix,
)
from dpcfast.ic._known import KnownGains, checked_known
from dpcfast.ic._regression import analyse
from dpcfast.ic._sampling import ViolationRate, sample_plants, violation_rate
from dpcfast.ic._study import ConservatismStudy, conservatism
from dpcfast.ic._table import require_room
from dpcfast.ic._uncertainty import UncertaintySet

__all__ = [
    "Certificate",
    "ConservatismStudy",
    "GainEstimate",
    "KnownGains",
    "ViolationRate",
    "certify",
    "conservatism",
    "eigenvalues",
    "estimate_gain",
    "holds",
    "sample_plants",
    "violation_rate",
]
