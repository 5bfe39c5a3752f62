"""Compute a large parameter plane or basin image into a store that can be resumed.

Tiles run on this machine's cores or on a Dask cluster. After an interruption, run the same command again.
Open the result with `epiphase serve STORE` or xarray.open_zarr.
"""

from __future__ import annotations

import argparse
import shlex
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...models import Model, ModelError, load_model
from ...models.errors import require_known, shorten
from ...models.presentation.panes import MEASURES
from ...models.presentation.view import View

if TYPE_CHECKING:
    from ...compute.sweeps.writer import Task

# The measures that each option bears on.
_ONLY_FOR = {"starts": ("attractors", "periodic_share"), "transient": ("lyapunov",), "duration": ("lyapunov",)}
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n:,}/{total:,} cells, {elapsed} so far, {remaining} left"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a shipped model's name, or a model file")
    add("preset", nargs="?", metavar="PRESET", help="one of its presets (default: its opening view)")
    add("-o", "--output", type=Path, required=True, metavar="STORE", help="a new folder, or a sweep to resume")
    add("--pane", help="plane or basins (default: what the axes, the measure or the preset imply)")
    for axis, where in (("-x", "across"), ("-y", "up")):
        add(axis, metavar="NAME[=LOW:HIGH]", help=f"the parameter or state {where}, such as 'omega=0:6*pi'")
    add("--measure", help=f"of a plane: {', '.join(MEASURES)}")
    add("--resolution", default="1000", metavar="W[xH]", help="cells, such as 1000 (the default) or 1600x900")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter; may be repeated")
    add("--start", action="append", default=[], metavar="NAME=VALUE", help="a state's start; may be repeated")
    add("--starts", metavar="N", help="starts in each cell, for attractors and periodic_share")
    add("--transient", metavar="T", help="time before measuring, for lyapunov")
    add("--duration", metavar="T", help="time of measuring, for lyapunov")
    add("--effort", metavar="N", help="follow unsettled orbits N times as long")
    add("--step", metavar="DT", help="a flow's largest integration step")
    where_run = parser.add_mutually_exclusive_group()
    where_run.add_argument("--threads", metavar="N", help="local threads (default: EPIPHASE_THREADS, or every core)")
    where_run.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")


def _assignments(texts: Sequence[str], option: str) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise ModelError(f"'{shorten(text)}' gives no value. Write {option} NAME=VALUE, once for each name.")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}


def _axes(args: argparse.Namespace) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for side, text in (("x", args.x), ("y", args.y)):
        if text is not None:
            name, ranged, window = text.partition("=")
            if ":" in name or (ranged and window.count(":") != 1):
                raise ModelError(f"'{shorten(text)}' is no axis. Write -{side} NAME or -{side} NAME=LOW:HIGH.")
            changes |= {side: name.strip()} | ({f"{side}_range": window.split(":")} if ranged else {})
    return changes


def _pane(args: argparse.Namespace, model: Model, view: View) -> str:
    from ...compute.sweeps.record import PANES

    if args.pane is not None:
        return require_known(args.pane, PANES, "a pane that can be swept")
    names = [name for side, name in _axes(args).items() if side in ("x", "y")]
    if args.measure is not None or any(name in model.parameters for name in names):
        return "plane"
    if any(name in model.states for name in names):
        return "basins"
    for name in names:
        require_known(name, [*model.parameters, *model.states], "a parameter or a state")
    return next((pane for pane in view.panes if pane in PANES), "plane")


def task_of(args: argparse.Namespace) -> Task:
    """The preset's image with the options' changes. An option that would have no effect is refused."""
    from ...compute.analyses.basins import BasinTask
    from ...compute.analyses.plane import PlaneTask
    from ..panes.registry import why_not
    from ..pictures.shared import axes_of
    from .figure import DEFAULT, presets_of, read_resolution

    base = load_model(args.model)
    presets = presets_of(base)
    view = presets[require_known(args.preset or DEFAULT, presets, f"a preset of {base.name}")].view
    if view.plane.measure == "coefficient":  # a formula's plane, over axes where orbits would say nothing
        view = replace(view, plane=base.view.plane, panes=base.view.panes)
    pane = _pane(args, base, view)
    if getattr(view, pane) == getattr(base.view, pane):  # the preset has no such image of its own
        view = replace(view, **{pane: getattr(base.extras["sweep"], pane)})
    shape = read_resolution(args.resolution)[::-1]
    if reason := why_not(base, pane):
        raise ModelError(reason)
    given = {"parameters": _assignments(args.set, "--set"), "start": _assignments(args.start, "--start")}
    changes = {key: value for key in ("effort", "step") if (value := getattr(args, key)) is not None}
    view = view.changed(base, {**given, **changes, pane: _axes(args)})
    model = view.apply(base)
    x, y = axes_of(base, getattr(view, pane))
    for name in given["parameters" if pane == "plane" else "start"].keys() & {x.name, y.name}:
        raise ModelError(f"{name} is on an axis, so it takes no single value. Give its range, as in {name}=LOW:HIGH.")
    if pane == "basins":
        for option in ("measure", *_ONLY_FOR):
            if getattr(args, option) is not None:
                raise ModelError(f"--{option} does not apply to basins. Leave it out, or add --pane plane.")
        return BasinTask.prepare(model, x, y, shape, view.effort)
    if args.measure is None and view.plane.measure not in MEASURES:
        raise ModelError(f"This plane shows theory alone. Add --measure with one of {', '.join(MEASURES)}.")
    measure = require_known(view.plane.measure if args.measure is None else args.measure, MEASURES, "a measure")
    for option, measures in _ONLY_FOR.items():
        if getattr(args, option) is not None and measure not in measures:
            raise ModelError(
                f"--{option} applies to {' and '.join(measures)}, not to {measure}."
                " Leave it out; --effort lengthens the runs of any measure."
            )
    return PlaneTask.prepare(
        model,
        x,
        y,
        shape,
        measure,
        transient=args.transient,
        duration=args.duration,
        starts=args.starts,
        effort=view.effort,
    )


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from ...compute import set_threads
    from ...compute.sweeps.cluster import connected, count_threads
    from ...compute.sweeps.writer import write_sweep

    if args.threads is not None:
        set_threads(args.threads)
    task = task_of(args)
    bar = None
    with ExitStack() as stack:
        client = None if args.scheduler is None else stack.enter_context(connected(args.scheduler))

        def progress(done: int, total: int) -> None:
            nonlocal bar
            if bar is None:
                if done:
                    print(f"Resuming: {done:,} of {total:,} cells are finished.", file=sys.stderr)
                if client is not None and not count_threads(client):
                    print(f"Waiting for workers. Start one with: dask worker {args.scheduler}", file=sys.stderr)
                pace = 0.2 if sys.stderr.isatty() else 10  # a batch job's log should stay short
                shown = tqdm(desc="Sweep", total=total, initial=done, bar_format=_BAR, smoothing=0, mininterval=pace)
                bar = stack.enter_context(shown)
            bar.update(done - bar.n)

        try:
            write_sweep(task, args.output, client, progress)
        except KeyboardInterrupt:
            if bar is not None:
                bar.close()
            print("Stopped. The finished tiles are kept: run the same command to resume.", file=sys.stderr)
            raise
    state = "was already finished" if bar is None else "is finished"
    print(f"The sweep {state}. Open it with: epiphase serve {shlex.quote(str(args.output))}")
    return 0
