"""Machine code from the disk is the current code. Each case edits a small package and imports it anew."""

import importlib
import sys
from pathlib import Path

import numba
import pytest
from epiphase.compute.kernels import code_stamp, numba_hooks
from epiphase.compute.kernels.jit import jit

JIT = "from epiphase.compute.kernels.jit import inner, jit\n"
FILES = {
    "__init__": "",
    "numbers": "from probe_elsewhere import offset\nFACTOR = 2\nOFFSET = offset()\n",
    "callee": JIT + "from . import numbers\n@inner\ndef scale(x):\n    return numbers.FACTOR * x + numbers.OFFSET\n",
    "caller": JIT + "from .callee import scale\n@jit\ndef run(x):\n    return scale(x) + 1\n",
    "unrelated": "OTHER = 1\n",
    "../probe_elsewhere": "def offset():\n    return 0\n",
}


class Package:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.startswith("probe")]:
            del sys.modules[name]
        for memo in ("_source", "remember_sources", "_imported_by", "_module_digest"):
            getattr(code_stamp, memo).cache_clear()

    def load(self):
        """As a new process would."""
        self.forget()
        importlib.invalidate_caches()
        importlib.import_module("probe.unrelated")
        return importlib.import_module("probe.caller").run

    def run(self):
        """The result for 10, and whether its code came from the disk."""
        function = self.load()
        return function(10), bool(function.stats.cache_hits)


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    package = Package(tmp_path / "probe")
    assert package.run() == (21, False)
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("callee", "* x", "* x * x", (201, False)),
        ("numbers", "= 2", "= 3", (31, False)),
        ("../probe_elsewhere", "0", "5", (26, False)),
        ("../probe_elsewhere", "0", "1 - 1", (21, True)),
        ("unrelated", "1", "2", (21, True)),
    ],
)
def test_an_edit_recompiles_what_it_can_reach_and_nothing_else(package, name, old, new, expected):
    package.edit(name, old, new)
    assert numba_hooks.is_on_disk(package.load(), (numba.int64,)) is expected[1]
    assert package.run() == expected
    assert package.run() == (expected[0], True)


def test_another_numba_compiles_anew(package, monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert package.run() == (21, False)


def test_a_failed_write_does_not_revive_old_code(package, monkeypatch):
    package.edit("caller", "+ 1", "+ 2")
    write = Path.write_bytes

    def fill_the_disk(path, content):
        write(path, content[:100])
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", fill_the_disk)
        assert package.run() == (22, False)
    assert [path.suffix for path in (package.folder / "__pycache__").iterdir()] == [".nbc"]
    assert package.run() == (22, False)


def test_an_upgrade_under_a_running_process_does_not_stamp_its_old_code_as_new(package):
    running = package.load()
    package.edit("callee", "* x", "* x * x")
    assert running(10.0) == 21
    assert package.load()(10.0) == 201


def test_generated_source_is_stamped_with_what_it_imports(monkeypatch):
    from epiphase.compute.kernels import vector

    sources = ("from epiphase.compute.kernels.elementary import exp\n", "from math import exp\n")
    before = [code_stamp.source_stamp(source) for source in sources]
    with monkeypatch.context() as changed:
        changed.setattr(vector, "WIDTH", 2 * vector.WIDTH)
        code_stamp._module_digest.cache_clear()
        after = [code_stamp.source_stamp(source) for source in sources]
    code_stamp._module_digest.cache_clear()
    assert after[0] != before[0] and after[1] == before[1]


def doubled(x):
    return 2 * x


def test_the_hooks_fit_this_numba():
    """If this fails, Numba's internals have changed: all still works, but is compiled at each start, or runs slower."""
    assert numba_hooks.keep_on_disk(numba.njit(doubled), doubled, str)
    assert numba_hooks.lean_options() == numba_hooks._LEAN_OPTIONS
    assert numba_hooks.linking_options()
    code = numba_hooks.machine_code(numba.njit(doubled), (3,))
    assert code(4) == 8 and not numba.extending.is_jitted(code)


def test_other_internals_leave_the_public_way(monkeypatch):
    monkeypatch.delattr("numba.core.codegen.JITCodeLibrary")
    assert numba_hooks.linking_options.__wrapped__() == {}
    monkeypatch.undo()
    monkeypatch.delattr("numba.core.caching.FunctionCache")
    assert not numba_hooks.keep_on_disk(numba.njit(doubled), doubled, str)
    assert jit(doubled)(4) == 8
    assert numba_hooks.c_function(doubled, "int64(int64)", "").ctypes(4) == 8
