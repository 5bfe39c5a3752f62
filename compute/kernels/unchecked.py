"""Calling a jitted function without Numba's look at the types of its arguments, for analyses of many short runs."""

from __future__ import annotations

from typing import Any

from ..common.execution import idle
from .numba_hooks import machine_code

_MACHINE_CODE: dict[Any, Any] = {}


def call_unchecked(function: Any, *arguments: Any) -> Any:
    """For a function that always gets the same types, with all its arrays in C order."""
    if function not in _MACHINE_CODE:
        with idle():  # compiling cannot pause, so it must not keep a core from others
            _MACHINE_CODE[function] = machine_code(function, arguments)
    return _MACHINE_CODE[function](*arguments)
