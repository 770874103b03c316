"""A fitted model's terms in engineering units, and as text."""

from dataclasses import dataclass

import numpy as np

from dpcfast.models.narmax._fitting import Fitted
from dpcfast.models.narmax._notation import channel_labels, written
from dpcfast.models.narmax._selection import as_monomial

_LINE = 100


@dataclass(frozen=True)
class Term:
    """`err` is the share of the output's sum of squares that it explains after those before it."""

    name: str
    coefficient: float
    err: float


class Printer:
    """A prime marks a signal that is measured from an origin other than zero."""

    def __init__(self, fitted: Fitted, output_names: tuple[str, ...]) -> None:
        self._fitted, self._names, equations = fitted, output_names, fitted.equations
        inputs, outputs = equations.coordinate_scaling, equations.output_scaling
        self._polynomial = equations.polynomial
        self._origins = np.r_[0, inputs.low, outputs.low, 0 * outputs.low]
        self._sizes = np.r_[1, inputs.span, outputs.span, outputs.span]
        self._plain = channel_labels(equations.coordinates, output_names)
        self._labels = [
            label + "'" * bool(origin)
            for label, origin in zip(self._plain, self._origins, strict=True)
        ]

    def origins(self) -> dict[str, float]:
        channels = {*self._polynomial.factors[..., 0].ravel().tolist(), *self._output_channels()}
        return {
            self._plain[c]: float(self._origins[c]) for c in sorted(channels) if self._origins[c]
        }

    def _output_channels(self) -> range:
        return range(self._polynomial.layout.outputs.start, self._polynomial.layout.outputs.stop)

    def terms(self) -> dict[str, tuple[Term, ...]]:
        terms = {}
        for output, channel in enumerate(self._output_channels()):
            factors, coef = self._polynomial.equation(output)
            with np.errstate(all="ignore"):  # absurd units can leave a double's range
                physical = coef * self._sizes[channel] / self._sizes[factors[..., 0]].prod(axis=1)
            err = self._fitted.err[self._polynomial.owner == output]
            terms[self._names[output]] = tuple(
                Term(written(as_monomial(term), self._labels), float(value), float(share))
                for term, value, share in zip(factors, physical, err, strict=True)
            )
        return terms

    def equations(self, digits: int) -> str:
        lines = []
        for channel, terms in zip(self._output_channels(), self.terms().values(), strict=True):
            parts = [
                f"{'-' if term.coefficient < 0 else '+'} {abs(term.coefficient):.{digits}g}"
                + ("" if term.name == "1" else f"*{term.name}")
                for term in terms
            ] or ["0"]
            lines.append(f"{self._labels[channel]}[k] = {parts[0].removeprefix('+ ')}")
            for part in parts[1:]:
                if len(lines[-1]) + len(part) >= _LINE:
                    lines.append("   ")
                lines[-1] += f" {part}"
        shifts = [
            f"{name}' = {name} {'+' if origin < 0 else '-'} {abs(origin):.15g}"
            for name, origin in self.origins().items()
        ]
        return "\n".join(lines + ["where " + ", ".join(shifts)] * bool(shifts))

    def err_table(self) -> str:
        lines = []
        for name, terms in self.terms().items():
            width = max([len(name), *(2 + len(term.name) for term in terms)])
            lines.append(f"{name:<{width}} {'coefficient':>13} {'ERR %':>10} {'sum %':>10}")
            for term, total in zip(terms, np.cumsum([term.err for term in terms]), strict=True):
                lines.append(
                    f"{'  ' + term.name:<{width}} {term.coefficient:13.6g} {100 * term.err:10.4g} "
                    f"{100 * total:10.4f}"
                )
        return "\n".join(lines)
