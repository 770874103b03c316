"""From a saved file back to the object, whichever part of the library it belongs to."""

from typing import Any

import dpcfast
from dpcfast._checks import FilePath
from dpcfast.data import CHECKPOINT, read_archive


def load(path: FilePath) -> Any:
    """The object that `save` wrote to `path`. Runs no code from the file."""
    header, arrays = read_archive(path)
    kind = header["kind"]
    if kind == CHECKPOINT:
        raise ValueError(f"{path} is a checkpoint; give it to run_loop, with resume=True")
    saved_class = getattr(dpcfast, kind)
    try:
        return saved_class._restore(header["settings"], arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
