"""The options that all compiled code shares."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def jit(function: Callable[..., Any], **options: bool) -> Any:
    """Compile on first use, release the GIL, let division give inf or NaN, and keep the code on disk if possible."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True, **options)
    except RuntimeError:  # no folder can be written to
        return numba.njit(function, nogil=True, error_model="numpy", **options)


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls, and that allocates nothing.

    It counts no references to its arrays, which would cost more than a step of a map.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, error_model="numpy", **options)
