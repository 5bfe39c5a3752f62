"""One user's server: its first start against the release's, a second thread, and who holds the GIL."""

from __future__ import annotations

import asyncio
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from .load import MAPS, Slider, visit
from .load_client import Visitor
from .load_server import serving, started
from .release import COMMIT, Side, release_environment, side
from .timing import Row, faster, within

MOVES = 9  # on each map, after one in which the workers load its kernels
FIRST_STARTS = 2  # of each version
SAMPLES_PER_SECOND = 100
PROFILED_SECONDS = 8


async def _first_pictures(environment: dict[str, str]) -> float:
    """The seconds from the command until every pane of the opening page shows its own picture."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        async with started(Path(folder), environment={**environment, "NUMBA_CACHE_DIR": f"{folder}/numba"}) as host:
            visitor = await Visitor.open(host.url)
            await visitor.until(lambda: visitor.has_overview, 600)
            seconds = time.perf_counter() - began
            await visitor.close()
    return seconds


def first_start() -> Iterator[Row]:
    release = release_environment()
    times = [[asyncio.run(_first_pictures(environment)) for environment in ({}, release)] for _ in range(FIRST_STARTS)]
    ours, theirs = map(min, zip(*times, strict=True))
    yield within(f"A fresh install, from `epiphase serve` to its first pictures, against {COMMIT}", ours, theirs, 0.5)


async def _whole_overview(visitor: Visitor, slider: Slider) -> float:
    began = time.perf_counter()
    visitor.move(slider.name, slider.draw())
    await visitor.settle()
    return time.perf_counter() - began


async def _by_threads() -> list[Row]:
    """Two servers take turns at the same moves."""
    rows = []
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as two:
        async with serving(Path(one), "--threads", "1") as slow, serving(Path(two), "--threads", "2") as fast:
            for name in MAPS:
                pages = [(await visit(host, name), Slider(name, "threads")) for host in (fast, slow)]
                times = [[await _whole_overview(*page) for page in pages] for _ in range(1 + MOVES)]
                on_two, on_one = map(median, zip(*times[1:], strict=True))
                rows.append(faster(f"{name}: a move's whole overview, two threads against one", on_two, on_one, 1.7))
                for visitor, _ in pages:
                    await visitor.close()
    return rows


def _two_cores() -> Row:
    """The most that a second thread can gain here, as two cores may share caches or be parts of one."""
    with side({}) as one, side({}) as other, ThreadPoolExecutor(2) as pool:
        view = one.call("opening", MAPS[0])

        def seconds(processes: list[Side], nudge: float) -> float:
            began = time.perf_counter()
            list(pool.map(lambda each: each.call("overview", view, nudge), processes))
            return time.perf_counter() - began

        times = [(seconds([one, other], 1e-4 * k) / 2, seconds([one], 1e-5 * k)) for k in range(1 + MOVES)]
    together, alone = map(median, zip(*times[1:], strict=True))
    return faster(f"{MAPS[0]}: two overviews in processes that share nothing, against one", together, alone, None)


def second_thread() -> list[Row]:
    return [*asyncio.run(_by_threads()), _two_cores()]


@contextmanager
def _gil_profile(pid: int, output: Path) -> Iterator[subprocess.Popen[bytes]]:
    options = [
        "--gil",
        "--nonblocking",
        "--format",
        "raw",
        "--rate",
        SAMPLES_PER_SECOND,
        "--duration",
        PROFILED_SECONDS,
    ]
    command = [Path(sys.executable).with_name("py-spy"), "record", *options, "--pid", pid, "--output", output]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        yield process


def _job_seconds(profile: Path) -> float:
    """For how long a job's thread held the GIL."""
    stacks = (line.rpartition(" ") for line in profile.read_text().splitlines())
    return (
        sum(int(count) for stack, _, count in stacks if "_run (" in stack and "service.py" in stack)
        / SAMPLES_PER_SECOND
    )


async def _gil_shares() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        async with serving(folder) as host:
            pages = [(await visit(host, name), Slider(name, "gil")) for name in MAPS]
            server, *workers = host.processes
            before = host.cpu_seconds
            used = before
            profiled = workers[0] if workers else server
            with _gil_profile(server.pid, folder / "server") as spy, _gil_profile(profiled.pid, folder / "worker"):
                while spy.poll() is None:
                    await _whole_overview(*pages[0])
                    pages.append(pages.pop(0))
                    if spy.poll() is None:
                        used = [now - then for now, then in zip(host.cpu_seconds, before, strict=False)]
        if spy.returncode:
            return [("Jobs' share of the GIL", "py-spy may not attach here; run it as root", "< 10%", False)]
        in_server = _job_seconds(folder / "server") / (sum(used[1:]) or used[0])
        in_worker = _job_seconds(folder / "worker") / used[1 if workers else 0]
    return [
        ("Share of the jobs' time for which they hold the server's GIL", f"{in_server:.1%}", "< 10%", in_server < 0.1),
        (f"The same for their own GIL, in one of {len(workers)} worker processes", f"{in_worker:.0%}", "", True),
    ]


def gil() -> list[Row]:
    return asyncio.run(_gil_shares())
