import pytest
from epiphase.app.cli import main
from epiphase.compute import get_threads, set_threads


@pytest.fixture
def sweep(capsys):
    """Runs `epiphase sweep` in this process, and returns its exit status and all that it printed."""
    threads = get_threads()

    def run(*args):
        status = main(["sweep", *map(str, args)])
        return status, "".join(capsys.readouterr())

    yield run
    set_threads(threads)


@pytest.fixture
def files():
    """Each file below a folder, with what changes if it is written again."""

    def listed(folder, pattern="*"):
        found = (path for path in folder.rglob(pattern) if path.is_file())
        return {path: (path.stat().st_ino, path.stat().st_mtime_ns, path.read_bytes()) for path in found}

    return listed
