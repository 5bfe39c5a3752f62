"""A computation described by what it depends on, so that equal requests are known to be equal."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, Generic, TypeVar

from ...models import Model
from ..common.results import Stage
from .scheduler import FIRST

T = TypeVar("T")


def _canonical(value: Any) -> Any:
    if isinstance(value, Model):
        return value.name, value.fingerprint
    if is_dataclass(value) and not isinstance(value, type):
        return [_canonical(getattr(value, part.name)) for part in fields(value)]
    if isinstance(value, Mapping):
        return sorted((key, _canonical(entry)) for key, entry in value.items())
    if isinstance(value, list | tuple):
        return [_canonical(entry) for entry in value]
    if isinstance(value, float):
        return float(value)
    if value is None or isinstance(value, int | str):
        return value
    raise TypeError(f"A {type(value).__name__} cannot be part of a recipe's key.")


class Recipe(Generic[T]):
    """A generator of stages and its arguments. The key covers the model's content and every setting.

    `rank` is the urgency of its first stage. A `durable` recipe's result is plain data that may be kept on disk.
    Recipes of one model and `family` build on the same results, so one process computes them.
    """

    def __init__(
        self,
        stages: Callable[..., Iterator[Stage[T]]],
        *args: Any,
        rank: int = FIRST,
        durable: bool = False,
        family: str = "",
    ):
        self.stages = stages
        self.args = args
        self.rank = rank
        self.durable = durable
        self.family = family
        self.name = stages.__name__
        self.key = hashlib.sha256(repr((stages.__module__, self.name, _canonical(args))).encode()).hexdigest()
