"""The options that all compiled code shares."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numba

from .checked_cache import keep_on_disk


def jit(function: Callable[..., Any], **options: bool) -> Any:
    """Compile on first use, release the GIL, let division give inf or NaN, and keep the code on disk if possible."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    with contextlib.suppress(RuntimeError):  # no folder can be written to
        keep_on_disk(compiled)
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls, and that allocates nothing.

    It counts no references to its arrays, which would cost more than a step of a map.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, error_model="numpy", **options)
