"""Products of powers, such as `kg/(m s^2)`, as text and as exponents."""

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction

Powers = dict[str, Fraction]

_POWER = r"(?:\^|\*\*)\s*(?:\(\s*([-+]?\d+\s*/\s*[1-9]\d*|[-+]?\d*\.?\d+)\s*\)|([-+]?\d*\.?\d+))"
_TOKEN = re.compile(rf"\s*(?:{_POWER}|`([^`]+)`|([^\W\d]\w*)|([*/()·]|1(?!\d)))")


def combined(
    first: Mapping[str, Fraction], second: Mapping[str, Fraction], power: Fraction | int
) -> Powers:
    """`first` times `second` to a power."""
    total = {
        name: first.get(name, 0) + power * second.get(name, Fraction())
        for name in {**first, **second}
    }
    return {name: exponent for name, exponent in total.items() if exponent}


def _tokens(text: str) -> Iterator[tuple[str, str]]:
    position = 0
    while position < len(text):
        if not (token := _TOKEN.match(text, position)):
            raise ValueError(f"cannot read {text!r} from {text[position:].strip()!r} on")
        bracketed, plain, quoted, name, mark = token.groups()
        if bracketed or plain:
            yield "^", (bracketed or plain).replace(" ", "")
        else:
            yield ("name", quoted or name) if mark is None else (mark.replace("·", "*"), "")
        position = token.end()


def parse(text: str) -> Powers:
    """A space or a star multiplies, a slash divides, and backticks quote a name."""
    ahead = [("end", ""), *reversed(list(_tokens(text.strip() or "1")))]

    def factor() -> Powers:
        kind, name = ahead.pop()
        if kind not in ("name", "1", "("):
            raise ValueError(f"cannot read {text!r}: a factor is missing")
        base = product(")") if kind == "(" else {name: Fraction(1)} if name else {}
        return combined({}, base, Fraction(ahead.pop()[1])) if ahead[-1][0] == "^" else base

    def product(closing: str) -> Powers:
        result, sign = factor(), "*"
        while ahead[-1][0] not in (")", "end"):
            follows_division, sign = sign == "/", ahead.pop()[0] if ahead[-1][0] in "*/" else " "
            if follows_division and sign == " ":
                raise ValueError(f"{text!r} is ambiguous; put brackets around all of the divisor")
            result = combined(result, factor(), -1 if sign == "/" else 1)
        if ahead.pop()[0] != closing:
            raise ValueError(f"cannot read {text!r}: its brackets do not match")
        return result

    return product("end")


def written(powers: Mapping[str, Fraction]) -> str:
    """Text that `parse` reads back."""

    def factors(sign: int) -> list[str]:
        return [
            (name if name.isidentifier() else f"`{name}`")
            + ("" if size == 1 else f"^{size}" if size.denominator == 1 else f"^({size})")
            for name, exponent in powers.items()
            if (size := sign * exponent) > 0
        ]

    above, below = " ".join(factors(1)) or "1", factors(-1)
    if not below:
        return above
    return f"{above}/{below[0]}" if len(below) == 1 else f"{above}/({' '.join(below)})"
