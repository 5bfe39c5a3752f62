"""The dashboard, its pictures and the command line."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .notebook import dashboard

__all__ = ["dashboard"]


def __getattr__(name: str) -> Any:
    if name != "dashboard":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .notebook import dashboard  # it loads Panel, which the command line mostly does without

    return dashboard
