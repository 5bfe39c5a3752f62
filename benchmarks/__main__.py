"""Run groups of benchmarks, print a Markdown table, and fail if a target is missed or two results disagree."""

import argparse
import importlib
import os
import platform
import sys
import time
import traceback

# Each group is a function that gives rows, as "module" for its `run` or "module:function".
GROUPS = {
    "maps": "overview:maps",
    "flow": "overview:flow",
    "verify": "overview:verify",
    "censuses": "textbook:censuses",
    "rabies": "textbook:rabies",
    "classroom": "load:classroom",
    "first_start": "serving:first_start",
    "second_thread": "serving:second_thread",
    "gil": "serving:gil",
    "kernels": "kernels",
    "analyses": "analyses",
    "chance": "chance",
    "solving": "solving",
    "continuation": "continuation",
    "outbreaks": "outbreaks",
    "reading": "reading",
    "charts": "charts",
    "latency": "latency",
    "turnover": "load:turnover",
    "caching": "load:caching",
    "one_user": "load:one_user",
}
ON_REQUEST = {"load": "load", "full_basins": "full_basins"}


def run_group(name: str) -> int:
    """Print a group's rows, and count its misses. A failure counts as one, and does not stop the other groups."""
    module, _, function = (GROUPS | ON_REQUEST)[name].partition(":")
    missed = 0
    began = time.perf_counter()
    try:
        for what, measured, target, met in getattr(
            importlib.import_module(f"benchmarks.{module}"), function or "run"
        )():
            verdict = "met" if met else "MISSED"
            print(f"| {what} | {measured} | {target} | {verdict if target else ''} |", flush=True)
            if not met:
                missed += 1
    except Exception:
        traceback.print_exc()
        print(f"| The group {name} | failed | | MISSED |", flush=True)
        missed += 1
    print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr, flush=True)
    return missed


def main() -> int:
    names = [*GROUPS, *ON_REQUEST]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(names)}; by default all but the last two")
    chosen = parser.parse_args().groups or list(GROUPS)
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no group {unknown.pop()}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| What | Measured | Target | |\n|---|---|---|---|")
    return 1 if sum(map(run_group, chosen)) else 0


raise SystemExit(main())
