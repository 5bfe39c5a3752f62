"""Compiling generated source, and keeping the machine code on disk under a hash of that source."""

from __future__ import annotations

import hashlib
import logging
import os
import sys
import threading
import types
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

_LOG = logging.getLogger("epiphase.kernels")
SIGNATURE = "void(int64, CPointer(float64), CPointer(float64), int64, int64, int64, int64)"
_MAX_FILES = 2000
_compiling = threading.Lock()
_loaded: dict[str, Any] = {}


def cache_folder() -> Path:
    """EPIPHASE_CACHE_DIR, or else the user's cache folder."""
    return Path(os.environ.get("EPIPHASE_CACHE_DIR") or platformdirs.user_cache_dir("epiphase"))


@cache
def _toolchain() -> bytes:
    """What decides a kernel's machine code besides its own source."""
    here = Path(__file__).parent
    return numba.__version__.encode() + b"".join((here / name).read_bytes() for name in ("vector.py", "elementary.py"))


def compile_kernel(source: str) -> Any:
    """The C function for the `kernel` that a generated source defines. A damaged or read-only cache only costs time."""
    name = "epiphase_kernel_" + hashlib.sha256(_toolchain() + source.encode()).hexdigest()[:32]
    if name not in _loaded:
        with _compiling:
            if name not in _loaded:
                _loaded[name] = _compile(name, source)
    return _loaded[name]


def _compile(name: str, source: str) -> Any:
    path = cache_folder() / "kernels" / f"{name}.py"
    module = sys.modules[name] = types.ModuleType(name)
    # The source runs from memory. Its file is there for Numba's cache to sit beside, and for people to read.
    exec(compile(source, path, "exec"), module.__dict__)
    try:
        _write_once(path, source)
        return numba.cfunc(SIGNATURE, cache=True, error_model="numpy")(module.kernel)
    except Exception as error:  # a damaged cache file can raise almost anything
        _LOG.warning("The kernel cache in %s cannot be used (%s), so this kernel is compiled anew.", path.parent, error)
        _forget(path)
        return numba.cfunc(SIGNATURE, error_model="numpy")(module.kernel)


def _write_once(path: Path, source: str) -> None:
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    for old in sorted(path.parent.glob("*.py"), key=os.path.getmtime)[:-_MAX_FILES]:
        _forget(old)
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_text(source)
    partial.replace(path)


def _forget(path: Path) -> None:
    try:
        for file in (path, *path.parent.glob(f"__pycache__/{path.stem}.*")):
            file.unlink(missing_ok=True)
    except OSError:
        _LOG.debug("Cannot remove %s", path)
