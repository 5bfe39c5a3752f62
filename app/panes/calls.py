"""Calls on the public interface, which a pane's download runs and its script spells out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ... import compute
from ...models import Model
from ...models.presentation.view import View


@dataclass(frozen=True)
class ComputeCall:
    """`compute.<function>(model, **arguments)`, whose result a script calls `name`."""

    name: str
    function: str
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def run(self, model: Model) -> Any:
        return getattr(compute, self.function)(model, **self.arguments)

    def __str__(self) -> str:
        arguments = "".join(f", {key}={value!r}" for key, value in self.arguments.items())
        return f"{self.name} = compute.{self.function}(model{arguments})"


def effort_argument(view: View) -> dict[str, int]:
    """The view's effort as a keyword, which is left out where it is the default."""
    return {"effort": view.effort} if view.effort > 1 else {}
