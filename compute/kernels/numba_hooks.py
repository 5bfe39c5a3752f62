"""All that reaches into Numba's internals: a safe disk cache, and lean functions for compiled code to call.

Numba's own cache watches one source file, runs damaged machine code, and writes its index before the code that the
index names. Here each compiled signature is one file, which appears whole by renaming and carries a checksum of its
content and of the code's stamp. Where Numba's internals are not as expected, its public decorators are used and
nothing is kept on disk, which costs only time.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import pickle
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba

_LOG = logging.getLogger("epiphase.kernels")
_DIGEST_BYTES = hashlib.sha256().digest_size
_LEAN_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _described(key: Any) -> str:
    """Numba's key for a signature and a processor, as text. It leaves the fields of named tuples out of their names."""
    if isinstance(key, tuple):
        return f"({','.join(map(_described, key))})"
    if isinstance(key, numba.types.BaseTuple):
        return f"{key}{getattr(key, 'fields', '')}{_described(tuple(key))}"
    return repr(key)


class _CheckedFiles:
    """Stands in for Numba's index and data files. What cannot be read counts as missing, and is compiled anew."""

    def __init__(self, folder: str, name: str, stamp: Callable[[], str], pickled: Callable[[Any], bytes]):
        self._folder = Path(folder)
        self._name = name
        self._stamp = stamp
        self._pickled = pickled

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}.{hashlib.sha256(_described(key).encode()).hexdigest()[:16]}.nbc"

    def _checksum(self, key: Any, content: bytes) -> bytes:
        return hashlib.sha256(f"{self._stamp()}\n{_described(key)}\n".encode() + content).digest()

    def _checked_content(self, key: Any) -> bytes | None:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        content = stored[_DIGEST_BYTES:]
        return content if stored[:_DIGEST_BYTES] == self._checksum(key, content) else None

    def holds(self, key: Any) -> bool:
        return self._checked_content(key) is not None

    def load(self, key: Any) -> Any | None:
        content = self._checked_content(key)
        return None if content is None else pickle.loads(content)

    def save(self, key: Any, code: Any) -> None:
        content = self._pickled(code)
        partial = self._folder / f"{self._name}.{uuid.uuid4().hex[:16]}.partial"
        try:
            partial.write_bytes(self._checksum(key, content) + content)
            partial.replace(self._path(key))
        except OSError as error:
            _LOG.debug("Compiled code could not be kept on disk: %s", error)
            with contextlib.suppress(OSError):
                partial.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)


def keep_on_disk(function: Any, python_function: Callable[..., Any], stamp: Callable[[], str]) -> bool:
    """Give a Numba function that is still to be compiled a disk cache, good for the code that has this `stamp`.

    Returns whether it has one: there is none where no folder can be written to, or where Numba's internals differ.
    """
    try:
        from numba.core.caching import FunctionCache
        from numba.core.serialize import dumps

        kept = FunctionCache(python_function)
        if not (hasattr(function, "_cache") and hasattr(kept, "_cache_file")):
            raise AttributeError("Numba keeps its cache elsewhere")
        kept._cache_file = _CheckedFiles(kept.cache_path, kept._impl.filename_base, stamp, dumps)
    except (ImportError, AttributeError, TypeError, RuntimeError, OSError) as error:
        _LOG.debug("%s is not kept on disk: %s", python_function.__name__, error)
        return False
    function._cache = kept
    return True


def is_on_disk(function: Any, signature: tuple[Any, ...]) -> bool | None:
    """Whether the current code of a function is kept for these argument types. None if it has no disk cache."""
    try:
        kept = function._cache
        return kept._cache_file.holds(kept._index_key(signature, function.targetctx.codegen()))
    except (AttributeError, TypeError):
        return None


def machine_code(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """A jitted function as compiled for these arguments, to be called without a look at their types.

    Finding the types of named tuples takes Numba as long as a short run does. Every later call must therefore give the
    same types, with all arrays in C order.
    """
    try:
        return function.compile(tuple(map(numba.typeof, arguments))) or function
    except AttributeError:
        return function


def c_function(python_function: Callable[..., Any], signature: str, stamp: str) -> Any:
    """Compile a C callback, or load it from disk. `numba.cfunc` compiles before a cache can be put in."""
    try:
        from numba.core.ccallback import CFunc
        from numba.core.sigutils import normalize_signature

        function = CFunc(python_function, normalize_signature(signature), locals={}, options={"error_model": "numpy"})
    except (ImportError, TypeError):
        return numba.cfunc(signature, error_model="numpy")(python_function)
    keep_on_disk(function, python_function, lambda: stamp)
    function.compile()
    return function


def lean_options(*names: str) -> dict[str, bool]:
    """The options that spare a function its reference counting and its wrappers, or those named, if Numba has them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: _LEAN_OPTIONS[name] for name in names or _LEAN_OPTIONS if hasattr(CPUTargetOptions, name)}


@cache
def linking_options() -> dict[str, Any]:
    """The options that leave a function's optimisation and machine code to the compiled function that calls it.

    Numba would do both for it, and again for each function above it, which doubles the time of a first start.
    """
    try:
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}
    replaced = ("_optimize_final_module", "_finalize_final_module", "get_pointer_to_function", "codegen")
    if "no_cpython_wrapper" not in lean_options() or not all(hasattr(JITCodeLibrary, name) for name in replaced):
        return {}

    class ForLinking(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0  # as for any function without a wrapper for Python

        @property
        def codegen(self) -> Any:
            # Once the library is whole, this is asked only to store an address in machine code, and there is none.
            return SimpleNamespace(set_env=lambda name, env: None) if self._finalized else self._codegen

    class LinkingCompiler(Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *others: Any):
            super().__init__(typing, target, library or ForLinking(target.codegen(), "inner"), *others)

    return {"pipeline_class": LinkingCompiler}
