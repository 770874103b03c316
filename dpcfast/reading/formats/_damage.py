"""One clear error for all that a library raises on a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def naming_damage(path: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        cause = " ".join(str(error).split())[:80]
        raise ValueError(
            f"{path} is damaged or is not {kind} ({cause}); export it again, or as CSV"
        ) from None
