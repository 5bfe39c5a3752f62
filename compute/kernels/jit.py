"""The options that all compiled code shares."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from .code_stamp import module_stamp, remember_sources
from .numba_hooks import keep_on_disk, lean_options, linking_options


def jit(function: Callable[..., Any], **options: bool) -> Any:
    """Compile on first use, release the GIL, let division give inf or NaN, and keep the code on disk if possible.

    Each kind of array that compiled code makes adds about a quarter of a second to a first start. So small functions
    are `filling` ones.
    """
    remember_sources(function.__module__)
    compiled = numba.njit(function, nogil=True, error_model="numpy", **lean_options("no_cfunc_wrapper"), **options)
    keep_on_disk(compiled, function, partial(module_stamp, function.__module__))
    return compiled


def filling(function: Callable[..., Any]) -> Any:
    """`jit` for a function that allocates nothing, as it is given the arrays that it fills. It compiles sooner."""
    return jit(function, **lean_options("_nrt"))


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls, and that allocates nothing.

    It counts no references to its arrays, which would cost more than a step of a map.
    """
    remember_sources(function.__module__)
    return numba.njit(function, error_model="numpy", **lean_options(), **linking_options())


def inlined(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function in a tight loop. Passing its arrays, field by field, would outweigh its work."""
    remember_sources(function.__module__)
    return numba.njit(function, error_model="numpy", forceinline=True, **lean_options(), **linking_options())
