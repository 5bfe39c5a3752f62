"""Cycles, their continuation, and the bifurcations along it."""

from .branches import continuation, continuation_stages
from .periodic import cycles
from .records import Branch, Continuation, Cycle, Event

__all__ = ["Branch", "Continuation", "Cycle", "Event", "continuation", "continuation_stages", "cycles"]
