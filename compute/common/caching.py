"""A cached property that is safe to pause in."""

from __future__ import annotations

import functools
from typing import Any, Self, TypeVar, overload

T = TypeVar("T")


class cached_property(functools.cached_property[T]):
    """That of `functools` as in Python 3.12, which takes no lock. Two threads may thus both compute the value.

    Python 3.11 holds one lock for all instances meanwhile. A job that pauses there gives up its turn, and the job that
    gets the turn can then wait for that lock for ever.
    """

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type | None = None) -> T: ...

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return instance.__dict__.setdefault(self.attrname, self.func(instance))
