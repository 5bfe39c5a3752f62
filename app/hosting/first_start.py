"""Compiling what the opening page needs on every core, at the first start after an install or an upgrade.

Numba compiles a function when it is first called, one at a time. `signatures.json` lists those that the opening page
of a map or a flow calls, with their argument types, so that several processes can compile them into the disk cache
at once. The list is only a hint: whatever it lacks is compiled when it is called. `make signatures` writes it.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import json
import logging
import multiprocessing
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from ... import compute
from ...compute.kernels.numba_hooks import is_on_disk
from ...models import Model, parse_model
from ..library import shipped
from ..pictures.abilities import has_census, is_continuous
from .kernels import SMALL_FLOW, compile_picture_loops

_LOG = logging.getLogger("epiphase.kernels")
SIGNATURES = Path(__file__).with_name("signatures.json")
_MOST_HELPERS = 3  # the largest function takes as long as all others together, so more would not help

Entry = list[Any]  # a function's name, and its arguments' types


def _named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def _written_dtype(dtype: Any) -> Any:
    if dtype.subdtype:
        return [_written_dtype(dtype.base), dtype.shape]
    if not dtype.names:
        return dtype.str
    return {
        "names": dtype.names,
        "formats": [_written_dtype(dtype[name]) for name in dtype.names],
        "offsets": [dtype.fields[name][1] for name in dtype.names],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


def _read_dtype(written: Any) -> np.dtype:
    if isinstance(written, list):
        return np.dtype((_read_dtype(written[0]), tuple(written[1])))
    if isinstance(written, dict):
        written = {**written, "formats": list(map(_read_dtype, written["formats"]))}
    return np.dtype(written)


def _written(kind: Any) -> Any:
    """One of Numba's types as JSON."""
    if isinstance(kind, numba.types.Array):
        return {"array": _written(kind.dtype), "ndim": kind.ndim, "layout": kind.layout, "readonly": not kind.mutable}
    if isinstance(kind, numba.types.BaseTuple):
        record = getattr(kind, "instance_class", None)
        name = f"{record.__module__}:{record.__qualname__}" if record else None
        return {"tuple": [_written(part) for part in kind], "class": name}
    if isinstance(kind, numba.types.Record):
        return {"record": _written_dtype(kind.dtype)}
    return str(kind)


def _read(written: Any) -> Any:
    if isinstance(written, str):
        return numba.types.none if written == "none" else numba.from_dtype(np.dtype(written))
    if "array" in written:
        element = _read(written["array"])
        return numba.types.Array(element, written["ndim"], written["layout"], readonly=written["readonly"])
    if "record" in written:
        return numba.from_dtype(_read_dtype(written["record"]))
    record = _named(written["class"]) if written["class"] else None
    return numba.types.BaseTuple.from_types([_read(part) for part in written["tuple"]], record)


def _resolved(entry: Entry) -> tuple[Any, tuple[Any, ...]] | None:
    """A listed function and its signature, unless the list is out of date."""
    try:
        return _named(entry[0]), tuple(map(_read, entry[1]))
    except (ImportError, AttributeError, TypeError):
        return None


def _entry(name: str, signature: tuple[Any, ...]) -> Entry:
    entry = json.loads(json.dumps([name, list(map(_written, signature))]))
    if _resolved(entry) != (_named(name), signature):
        raise TypeError(f"The argument types of {name} cannot be listed. Teach _written and _read about {signature}.")
    return entry


def _compile_queue(entries: Sequence[Entry], taken: Any, done: Any) -> None:
    while True:
        with taken.get_lock():
            position = taken.value
            taken.value += 1
        if position >= len(entries):
            return
        with contextlib.suppress(numba.NumbaError, TypeError):  # the list is out of date
            if found := _resolved(entries[position]):
                function, signature = found
                function.compile(signature)
        with done.get_lock():
            done.value += 1


def _help(entries: Sequence[Entry], taken: Any, done: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.disable()  # it costs a tenth of the time, and this process ends soon
    _compile_queue(entries, taken, done)


class FirstCompilation:
    """Starts on what is missing for a model's opening page. Make it before any thread starts, as it may fork."""

    def __init__(self, model: Model):
        self.missing = _missing(model)
        self._helpers: list[Any] = []
        self._counts: tuple[Any, ...] = ()
        helpers = min(_MOST_HELPERS, compute.get_threads() - 1, len(self.missing))
        if helpers < 1:
            return
        # A fork has Numba loaded already, which saves two seconds. Only Linux forks safely.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        try:
            self._counts = (context.Value("i", 0), context.Value("i", 0))
            for _ in range(helpers):
                helper = context.Process(target=_help, args=(self.missing, *self._counts), daemon=True)
                helper.start()
                self._helpers.append(helper)
        except OSError as error:
            _LOG.debug("Compiling goes on without helper processes: %s", error)

    @property
    def done(self) -> int:
        """How many of the `missing` functions are ready."""
        return self._counts[1].value if self._counts else 0

    def finish(self) -> None:
        """Take this process's share of the work, and wait for the helpers."""
        if self._helpers:
            _compile_queue(self.missing, *self._counts)
        for helper in self._helpers:
            helper.join()

    def stop(self) -> None:
        """End the helpers."""
        for helper in self._helpers:
            helper.kill()


def _missing(model: Model) -> list[Entry]:
    listed = json.loads(SIGNATURES.read_text(encoding="utf-8")).get("flow" if is_continuous(model) else "map", [])
    missing = [entry for entry in listed if (found := _resolved(entry)) and is_on_disk(*found) is False]
    # The largest begin first, or one core would be left alone with one of them at the end.
    return sorted(missing, key=lambda entry: -sum(map(_length_of, _reached_from(_named(entry[0])))))


def _length_of(function: Any) -> int:
    return len(function.py_func.__code__.co_code)


def _reached_from(function: Any) -> set[Any]:
    """A jitted function, and all that it calls by name."""
    plain = function.py_func
    called = filter(is_jitted, map(plain.__globals__.get, plain.__code__.co_names))
    return {function}.union(*(_reached_from(other) for other in called if other is not function))


def called_signatures(kind: str) -> list[Entry] | None:
    """What a model of this kind loads for its opening page in a new process. None if it had to compile."""
    maps = (model for model in shipped().values() if has_census(model) and not is_continuous(model))
    compile_picture_loops(next(maps) if kind == "map" else parse_model(SMALL_FLOW))
    functions = {
        f"{module_name}:{name}": function
        for module_name, module in list(sys.modules.items())
        if module_name.startswith(compute.__name__)
        for name, function in vars(module).items()
        if is_jitted(function) and function.__module__ == module_name
    }
    if any(function.stats.cache_misses for function in functions.values()):
        return None  # compiling also brings in the functions that only compiled code calls
    entries = [_entry(name, types) for name, function in functions.items() for types in function.signatures]
    return sorted(entries, key=json.dumps)


def current_signatures() -> str:
    """What `signatures.json` should hold, with one function a line."""
    groups = []
    for kind in ("map", "flow"):
        for _ in range(2):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                if (entries := pool.apply(called_signatures, (kind,))) is not None:
                    break
        else:
            raise RuntimeError("Machine code is not being kept. Check that the cache folder can be written to.")
        groups.append(f'"{kind}": [\n' + ",\n".join(map(json.dumps, entries)) + "\n]")
    return "{\n" + ",\n".join(groups) + "\n}\n"


if __name__ == "__main__":
    SIGNATURES.write_text(current_signatures(), encoding="utf-8")
