"""A checksum for Numba's files on disk. Numba would run damaged machine code, and crash on every start.

This reaches into Numba, whose cache offers no hook.
"""

from __future__ import annotations

import hashlib
import logging
import pickle
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile

_LOG = logging.getLogger("epiphase.kernels")
_DIGEST_BYTES = 32


class _CheckedFiles(IndexDataCacheFile):
    """Whatever cannot be read counts as missing, so it is compiled and written anew."""

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # unpickling a damaged file can raise almost anything
            return {}

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        data, digest = content[:-_DIGEST_BYTES], content[-_DIGEST_BYTES:]
        return pickle.loads(data) if hashlib.sha256(data).digest() == digest else None

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(content + hashlib.sha256(content).digest())

    def save(self, key: Any, data: Any) -> None:
        try:
            super().save(key, data)
        except OSError as error:
            _LOG.debug("Compiled code could not be kept on disk: %s", error)


def keep_on_disk(function: Any) -> None:
    """Turn on the cache of a Numba function that is still to be compiled."""
    function.enable_caching()
    function._cache._cache_file.__class__ = _CheckedFiles
