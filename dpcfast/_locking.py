"""A lock for each object with a live state, so that calls from several threads take turns."""

from __future__ import annotations

import copy
import functools
import threading
from collections.abc import Callable
from typing import Any, ClassVar, Self, SupportsIndex, TypeVar, cast

_Method = TypeVar("_Method", bound=Callable[..., Any])


class Locked:
    """A copy or a pickle is taken between two calls, and has a lock of its own."""

    # In a slot, the lock stays out of `vars` and so out of every copy of them.
    __slots__ = ("_lock",)
    _lock: threading.RLock
    # Calls only rebind the other attributes, so a copy can share those.
    _changed_in_place: ClassVar[tuple[str, ...]] = ()

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        created = super().__new__(cls)
        object.__setattr__(created, "_lock", threading.RLock())
        return created

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        with self._lock:
            return super().__reduce_ex__(max(2, int(protocol)))  # older ones skip __new__

    def __getstate__(self) -> dict[str, Any]:
        # It is written out after the lock is released.
        state = dict(vars(self))
        for name in self._changed_in_place:
            value = state[name]
            state[name] = copy.copy(value) if isinstance(value, Locked) else copy.deepcopy(value)
        return state


def lock_of(owner: Locked) -> threading.RLock:
    """For a `with` around several calls that no other thread may come between."""
    return owner._lock


def exclusive(method: _Method) -> _Method:
    """Holds the object's lock. The shortest steps take it themselves, which saves a call."""

    @functools.wraps(method)
    def locked(self: Locked, /, *args: Any, **kwargs: Any) -> Any:
        with self._lock:
            return method(self, *args, **kwargs)

    return cast(_Method, locked)
