"""Numbers and users' text as C, and the templates that they go into."""

import math
import re
import textwrap
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

_TEMPLATES = Path(__file__).parent / "templates"
# With size_t as on a 64-bit processor.
_BYTES = {"double": 8, "int64_t": 8, "size_t": 8, "uint32_t": 4, "int": 4, "uint16_t": 2}


def filled(template: str, /, **values: object) -> str:
    """In one pass, so that nothing in a value is taken for a placeholder."""
    text = (_TEMPLATES / f"{template}.in").read_text(encoding="utf-8")
    return re.sub(r"@(\w+)@", lambda found: str(values[found[1]]), text)


def quoted(text: str) -> str:
    """A string literal on one line, which is safe in a // comment too."""

    def escaped(character: str) -> str:
        if character.isprintable():
            return "\\" + character if character in '"\\' else character
        return "".join(f"\\{byte:03o}" for byte in character.encode("utf-8", "surrogatepass"))

    # Two question marks could begin a trigraph.
    return '"' + re.sub(r"(?<=\?)\?", r"\\?", "".join(map(escaped, text))) + '"'


def number(value: float) -> str:
    """To the last bit."""
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


class Constants:
    """The arrays that a file defines. `size` is their bytes."""

    def __init__(self) -> None:
        self._definitions: dict[str, str] = {}
        self.size = 0

    def define(self, label: str, kind: str, items: list[str], size: int) -> str:
        """Returns the array's name. C has no empty arrays, so such a one gets an entry."""
        name = first = "k" + label.title().replace("_", "")
        copies = 1
        while name in self._definitions:
            name = f"{first}{(copies := copies + 1)}"
        lines, line = [], ""
        for item in items or ["0" if kind in _BYTES else "{}"]:
            if line and len(line) + len(item) > 94:
                lines.append(line.rstrip())
                line = ""
            line += item + ", "
        body = line[:-2]
        if lines or len(body) > 60:
            body = "\n" + textwrap.indent("\n".join([*lines, body]), "    ")
        self._definitions[name] = f"static const {kind} {name}[] = {{{body}}};"
        self.size += size
        return name

    def array(self, label: str, values: ArrayLike, kind: str = "double") -> str:
        flat = np.ravel(values).tolist()
        items = [number(each) if kind == "double" else str(int(each)) for each in flat]
        return self.define(label, kind, items, _BYTES[kind] * len(flat))

    def __str__(self) -> str:
        return "\n".join(self._definitions.values())
