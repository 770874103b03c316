"""Terms as users read and write them: `Cb[k-1]*q[k-2]^2`."""

import re
from collections import Counter
from collections.abc import Sequence

from dpcfast._checks import MOST_LAGS
from dpcfast.models.narmax._coordinate import Coordinate
from dpcfast.models.narmax._options import MOST_DEGREE
from dpcfast.models.narmax._selection import Monomial, Variable

_LAG_AND_POWER = re.compile(
    r"\s*\[\s*k\s*(?:-\s*(\d{1,9})\s*)?\]\s*(?:(?:\^|\*\*)\s*(\d{1,9})\s*)?(\*|$)\s*"
)


def channel_labels(coordinates: Sequence[Coordinate], output_names: Sequence[str]) -> list[str]:
    """For each channel of a table."""
    inputs = [each.text if each.is_plain else f"({each.text})" for each in coordinates]
    return ["1", *inputs, *output_names, *(f"e({name})" for name in output_names)]


def written(monomial: Monomial, labels: Sequence[str]) -> str:
    factors = [
        f"{labels[channel]}[k{f'-{lag}' if lag else ''}]" + (f"^{power}" if power > 1 else "")
        for (channel, lag), power in Counter(monomial).items()
    ]
    return "*".join(factors) or "1"


def parsed(text: str, labels: Sequence[str]) -> Monomial:
    """A name may hold any character, so the known ones are tried in turn."""
    rest = text.strip()
    factors: list[Variable] = []
    while rest != "1" or factors:
        for channel, label in enumerate(labels):
            if (
                channel
                and rest.startswith(label)
                and (found := _LAG_AND_POWER.match(rest, len(label)))
            ):
                break
        else:
            raise ValueError(
                f"cannot read the term {text!r} from {rest!r} on; write '1' or a product like "
                f"'{labels[1]}[k-1]*{labels[1]}[k-2]^2', of {labels[1:]}, with no primes"
            )
        assert found is not None
        lag, power = int(found[1] or 0), int(found[2] or 1)
        if lag > MOST_LAGS or not 0 < power <= MOST_DEGREE - len(factors):
            raise ValueError(
                f"the term {text!r} must have lags up to {MOST_LAGS} and a degree of 1 to "
                f"{MOST_DEGREE}"
            )
        factors += [(channel, lag)] * power
        rest = rest[found.end() :]
        if not found[3]:
            break
    return tuple(sorted(factors))
