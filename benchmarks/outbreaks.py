"""An outbreak plane beside a loop over SciPy, and what R₀ adds to a slider's first picture."""

import itertools
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from epiphase import compute
from epiphase.models import load_model
from playwright.sync_api import expect, sync_playwright
from scipy.integrate import solve_ivp
from scipy.special import lambertw

from .latency import CHROMIUM_FLAGS, TIMED, Dashboard, running_server
from .timing import Row, best_of, faster, threads, within

SIDE = 200
SAMPLED = 60  # cells that SciPy computes; its time is scaled to the whole plane
REST = 0.25  # seconds before each move
SLIDER_SECONDS = 55  # of moves, for each model
UNCOUNTED = 2  # first rounds, which load code
NUDGE = 1e-4  # of the value, for each move
# Values at which a portrait is soon finished, which leaves time for more moves.
SLIDERS = {"siv-treatment": ("beta", 0.55), "seirs-seasonal": ("omega", 11.5)}
CASES = 1e-4  # at the start


def exact(beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """The peak and the final size."""
    level = gamma / beta
    start = 1 - CASES
    peak = np.where(level < start, 1 - level * (1 + np.log(start / level)), CASES)
    return np.array([peak, start + level * lambertw(-start / level * np.exp(-1 / level)).real])


def by_scipy(beta: float, gamma: float, method: str, tolerance: float) -> tuple[float, float]:
    """It stops as soon as the epidemic is over, and locates the peak as an event."""

    def rates(_: float, state: np.ndarray) -> list[float]:
        cases = beta * state[0] * state[1]
        return [-cases, cases - gamma * state[1]]

    def peak(_: float, state: np.ndarray) -> float:
        return beta * state[0] - gamma

    def over(_: float, state: np.ndarray) -> float:
        return state[1] - tolerance * CASES

    over.terminal = True
    run = solve_ivp(
        rates, (0, 1e7), [1 - CASES, CASES], method, events=[peak, over], rtol=tolerance, atol=tolerance * CASES / 10
    )
    return run.y_events[0][0, 1] if len(run.t_events[0]) else CASES, 1 - CASES - run.y[0, -1]


def plane() -> Iterator[Row]:
    """SciPy gets its fastest method, at the loosest tolerance that is as accurate on the sampled cells."""
    model = load_model("classic-outbreak").with_start(I=CASES)
    axes = ("beta", 0.05, 1.5), ("gamma", 0.05, 1)
    with threads(1):
        ours, result = best_of(2, lambda: compute.outbreak_plane(model, *axes, shape=(SIDE, SIDE)))
    rows, columns = np.random.default_rng(0).integers(SIDE, size=(2, SAMPLED))
    betas, gammas = result.beta.values[columns], result.gamma.values[rows]
    wanted = exact(betas, gammas)
    error = np.abs([result.peak.values[rows, columns], result.final_size.values[rows, columns]] / wanted - 1).max()
    times = {}
    for method in ("RK45", "DOP853", "LSODA"):
        for tolerance in 10.0 ** np.arange(-5, -14, -1):
            began = time.perf_counter()
            found = np.array([by_scipy(*pair, method, tolerance) for pair in zip(betas, gammas, strict=True)]).T
            if np.abs(found / wanted - 1).max() <= error:
                times[method] = (time.perf_counter() - began) * SIDE**2 / SAMPLED
                break
    method = min(times, key=times.get)
    what = f"Outbreak plane of {SIDE}×{SIDE} SIR cells on one thread, against solve_ivp ({method}), both to {error:.0e}"
    yield faster(what, ours, times[method], 100)


def _timed_move(pages: dict[str, Dashboard], key: str, parameter: str, value: float) -> float:
    """Seconds to the first picture on one page, once both are idle."""
    for page in pages.values():
        page.finished("portrait")
    expect(pages["with"].page.locator(".reproduction b:not(.stale)")).to_contain_text("R₀ =")
    time.sleep(REST)
    handle = pages[key].control(parameter).element_handle()
    move = {"watched": ["portrait image"], "slider": handle, "value": value, "exact": True}
    return pages[key].page.evaluate(TIMED, move)[0]


def slider(name: str) -> Row:
    """The same file is served with and without its infected states, and the two pages take turns at going first.

    They show the portrait alone, which is the first picture. The server is new and keeps nothing on disk, and no value
    is used twice, so no cache answers. The values lie so close together that every move is the same work.
    """
    model = load_model(name)
    texts = {"with": model.text, "without": re.sub(r"(?m)^infected = .*\n|^\[infections\]\n(.+\n)+", "", model.text)}
    parameter, first = SLIDERS[name]
    values = (first * (1 + NUDGE * k) for k in itertools.count())
    times: dict[str, list[float]] = {key: [] for key in texts}
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{key}.toml") for key in texts]
        for file, text in zip(files, texts.values(), strict=True):
            file.write_text(text, encoding="utf-8")
        with running_server(*files) as server, sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
            pages = {key: Dashboard(browser, f"{server.url}?model={key}&present=1&panes=portrait") for key in texts}
            order = list(pages)
            for key in order * UNCOUNTED:
                _timed_move(pages, key, parameter, next(values))
            end = time.monotonic() + SLIDER_SECONDS
            while time.monotonic() < end:
                for key in order:
                    times[key].append(_timed_move(pages, key, parameter, next(values)))
                order.reverse()
    what = f"{name}: slider to first picture with R₀, against without, medians of {len(times['with'])} moves"
    return within(what, float(np.median(times["with"])), float(np.median(times["without"])), 1.1)


def run() -> Iterator[Row]:
    yield from plane()
    yield from map(slider, SLIDERS)
