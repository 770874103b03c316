"""A group of outputs that are fitted together, and the terms that each structure offers them."""

from dataclasses import dataclass, field

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast._memory import memory_shortfall
from dpcfast.models.narmax._coordinate import Coordinate
from dpcfast.models.narmax._notation import channel_labels, parsed
from dpcfast.models.narmax._options import Options, Texts
from dpcfast.models.narmax._polynomial import Layout, Polynomial, padded
from dpcfast.models.narmax._selection import (
    Menu,
    Monomial,
    Variable,
    as_factors,
    is_among,
    monomials_of,
    n_monomials,
)
from dpcfast.models.narmax._training import Training

_ROWS_FOR_A_TERM = 8


@dataclass(frozen=True, kw_only=True)
class Structure:
    """What an output's terms were chosen from, and whether they were refined."""

    output_lags: int
    input_lags: tuple[int, ...]
    degree: int
    centre: bool
    cross_outputs: bool
    refined: bool


@dataclass(frozen=True, eq=False)
class Data:
    """All experiments in one, in engineering units. `values` are the coordinates'."""

    coordinates: list[Coordinate]
    u: Floats
    values: Floats
    y: Floats
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]


def read_terms(name: str, texts: Texts, data: Data, feedthrough: bool) -> list[list[Monomial]]:
    """For each output, on the channels of a table of all outputs."""
    labels, names = channel_labels(data.coordinates, data.output_names), data.output_names
    layout = Layout(len(data.coordinates), len(names))
    by_output = texts if isinstance(texts, dict) else dict.fromkeys(names, texts)
    if unknown := sorted(by_output.keys() - set(names)):
        raise ValueError(f"{name} names the output {unknown[0]!r}, but there are {list(names)}")

    replaced = [label for label in data.input_names if label not in labels[1:]]

    def read(text: str) -> Monomial:
        monomial = parsed(text, labels + replaced)
        for channel, lag in monomial:
            if channel >= len(labels):
                if name == "exclude":
                    continue  # it matches no candidate
                raise ValueError(
                    f"include has {text!r}, but {replaced[channel - len(labels)]!r} itself is not "
                    "among the coordinates"
                )
            if name == "include" and channel >= layout.residuals.start:
                raise ValueError(f"include has the noise term {text!r}; use noise_lags for those")
            if lag == 0 and not (feedthrough and channel < layout.outputs.start):
                raise ValueError(
                    f"{name} has {text!r}, but only an input can have no lag, and only with "
                    "feedthrough=True"
                )
        return monomial

    return [list(dict.fromkeys(map(read, by_output.get(output, [])))) for output in names]


@dataclass(eq=False)
class Problem:
    """Of the `outputs` at these positions. `include` and `exclude` are from `read_terms`."""

    data: Data
    options: Options
    outputs: list[int]
    include: list[list[Monomial]]
    exclude: list[list[Monomial]]
    _trainings: dict[bool, Training] = field(default_factory=dict)

    def __post_init__(self) -> None:
        data, m = self.data, len(self.data.coordinates)
        self.layout = Layout(m, len(self.outputs))
        self.names = [data.output_names[o] for o in self.outputs]
        self._dead_times = _checks.count_per_channel(
            "dead_time", self.options.dead_time, data.input_names
        )
        outputs = 1 + m + np.array(self.outputs)
        # This table's channels, as the table of all outputs numbers them.
        self.channels = np.r_[: 1 + m, outputs, outputs + len(data.output_names)]
        own = {channel: i for i, channel in enumerate(self.channels.tolist())}
        for i, o in enumerate(self.outputs):
            if 0 < (self.wanted_terms(i) or 0) < len(self.include[o]):
                raise ValueError(
                    f"n_terms is {self.wanted_terms(i)}, but include has {len(self.include[o])} "
                    f"terms for {self.names[i]!r}, which count towards it"
                )
        self.include, self.exclude = (
            [
                [
                    tuple((own[c], lag) for c, lag in term)
                    for term in terms[o]
                    if all(c in own for c, _ in term)
                ]
                for o in self.outputs
            ]
            for terms in (self.include, self.exclude)
        )

    def training(self, structure: Structure) -> Training:
        if structure.centre not in self._trainings:
            y = self.data.y[:, self.outputs]
            self._trainings[structure.centre] = Training(self.data.values, y, structure.centre)
        return self._trainings[structure.centre]

    def _variables(self, structure: Structure) -> list[Variable]:
        """A coordinate of several inputs takes all their lags."""
        outputs, first = self.layout.outputs, 0 if self.options.feedthrough else 1
        variables = [
            (channel, lag)
            for lag in range(1, 1 + structure.output_lags)
            for channel in range(outputs.start, outputs.stop)
        ]
        for channel, coordinate in enumerate(self.data.coordinates, 1):
            lags = {
                self._dead_times[i] + lag
                for i in coordinate.inputs
                for lag in range(first, 1 + structure.input_lags[i])
            }
            variables += [(channel, lag) for lag in sorted(lags)]
        return variables

    def n_candidates(self, structure: Structure) -> int:
        n_noise = self.options.noise_lags if self.options.n_noise_terms else 0
        return n_monomials(len(self._variables(structure)) + n_noise, structure.degree)

    def memory_shortfall(self, structure: Structure, n_rows: int, n_terms: int) -> str | None:
        """Of selecting from the structure's candidates. `n_terms` is 0 where it is open."""
        options, degree = self.options, structure.degree
        count = n_monomials(len(self._variables(structure)), degree)
        if not n_terms:
            n_terms = min(options.max_terms, n_rows // _ROWS_FOR_A_TERM, count)
        n_terms += 0 if options.n_noise_terms else options.noise_lags
        # Each output's menu of factors, selection's copies of one, and a column for each term.
        listed = max(count * (2 * len(self.outputs) + 6), 3 * self.n_candidates(structure))
        return memory_shortfall(
            f"choosing {n_terms:,} terms (n_terms, max_terms, noise_lags) among "
            f"{self.n_candidates(structure):,} candidates (the lags, degree) on {n_rows:,} rows",
            listed * degree + min(n_terms, n_rows) * len(self.data.y),
        )

    def usable(self, structure: Structure) -> Mask:
        forced = [variable for terms in self.include for term in terms for variable in term]
        variables, first_output = self._variables(structure) + forced, self.layout.outputs.start
        memory = max([self.options.noise_lags] + [lag for _, lag in variables])
        of_outputs = max([0] + [lag for channel, lag in variables if channel >= first_output])
        return self.training(structure).usable(memory, of_outputs)

    def wanted_terms(self, output: int) -> int | None:
        """The count that the user fixed."""
        counts = self.options.n_terms
        if counts is None or isinstance(counts, str):
            return None
        return _checks.count_per_channel("n_terms", counts, self.data.output_names)[
            self.outputs[output]
        ]

    def menus(self, structure: Structure, n_rows: int) -> list[Menu]:
        variables, options, menus = self._variables(structure), self.options, []
        for output, (include, exclude) in enumerate(zip(self.include, self.exclude, strict=True)):
            candidates = monomials_of(variables, structure.degree, include + exclude)
            residual = self.layout.residuals.start + output
            errors = [(residual, lag) for lag in range(1, 1 + options.noise_lags)]
            if options.n_noise_terms:
                noise = monomials_of(variables + errors, structure.degree, exclude)
            else:
                noise = monomials_of(errors, 1, exclude)
            noise = noise[self.layout.is_noise(noise)]
            n_noise_terms = min(options.n_noise_terms or len(noise), len(noise))
            forced = as_factors(include, structure.degree)
            if options.n_terms == "all":
                forced = np.concatenate([forced, padded(candidates, forced.shape[1])])
                candidates = candidates[:0]
            automatic = max(min(options.max_terms, n_rows // _ROWS_FOR_A_TERM), len(forced), 1)
            n_terms = min(self.wanted_terms(output) or automatic, len(forced) + len(candidates))
            menus.append(Menu(forced, candidates, n_terms, noise, n_noise_terms))
        return menus

    def is_kept(self, polynomial: Polynomial) -> Mask:
        """The terms that the user asked for: those included, and the noise terms."""
        kept = self.layout.is_noise(polynomial.factors)
        for output, include in enumerate(self.include):
            kept |= (polynomial.owner == output) & is_among(polynomial.factors, include)
        return kept
