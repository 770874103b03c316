"""A NARMAX's options, checked as far as they can be without the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dpcfast import _checks
from dpcfast._checks import MOST_LAGS, Counts

MOST_DEGREE, MOST_TERMS = 9, 5000

Texts = list[str] | dict[str, list[str]]  # for all outputs, or by an output's name


def _terms(name: str, value: Any) -> Texts:
    if isinstance(value, Mapping):
        return {str(output): _checks.texts(name, terms) for output, terms in value.items()}
    return _checks.texts(name, value)


@dataclass
class Options:
    """As `NARMAX` takes them."""

    output_lags: int | None
    input_lags: Counts | None
    dead_time: Counts
    feedthrough: bool
    noise_lags: int
    degree: int | None
    n_terms: Counts | str | None
    n_noise_terms: int | None
    include: Texts
    exclude: Texts
    coordinates: list[str] | None
    centre: bool | None
    cross_outputs: bool | None
    refine: bool
    horizon: int | None
    max_lags: int
    max_degree: int
    max_terms: int
    max_candidates: int

    def __post_init__(self) -> None:
        for name, least, most, may_be_none in (
            ("output_lags", 0, MOST_LAGS, True),
            ("noise_lags", 0, MOST_LAGS, False),
            ("degree", 1, MOST_DEGREE, True),
            ("n_noise_terms", 1, MOST_TERMS, True),
            ("horizon", 1, 2**53, True),
            ("max_lags", 1, MOST_LAGS, False),
            ("max_degree", 1, MOST_DEGREE, False),
            ("max_terms", 1, MOST_TERMS, False),
            ("max_candidates", 1, 10**7, False),
        ):
            if getattr(self, name) is not None or not may_be_none:
                setattr(
                    self, name, _checks.integer(name, getattr(self, name), least=least, most=most)
                )
        for name in ("centre", "cross_outputs"):
            if getattr(self, name) is not None:
                setattr(self, name, _checks.flag(name, getattr(self, name)))
        self.feedthrough = _checks.flag("feedthrough", self.feedthrough)
        self.refine = _checks.flag("refine", self.refine)
        self.dead_time = _checks.counts("dead_time", self.dead_time, 0, MOST_LAGS)
        if self.input_lags is not None:
            self.input_lags = _checks.counts("input_lags", self.input_lags, 0, MOST_LAGS)
        if not (self.n_terms is None or (isinstance(self.n_terms, str) and self.n_terms == "all")):
            self.n_terms = _checks.counts("n_terms", self.n_terms, 1, MOST_TERMS)
        self.include, self.exclude = (
            _terms("include", self.include),
            _terms("exclude", self.exclude),
        )
        if self.coordinates is not None:
            self.coordinates = _checks.texts("coordinates", self.coordinates)
            if not self.coordinates:
                raise ValueError("coordinates is empty; None takes the inputs as they are")
        if self.n_noise_terms and not self.noise_lags:
            raise ValueError("n_noise_terms needs noise_lags of 1 or more")
