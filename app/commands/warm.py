"""Compile the kernels, and compute the opening views, presets and thumbnails into the disk cache."""

from __future__ import annotations

import argparse
import time

from tqdm import tqdm

from ..hosting.settings import add_options, read_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="*", metavar="MODEL", help="names or files (default: every shipped model)")
    parser.add_argument("--kernels", action="store_true", help="only compile")
    add_options(parser, ("threads", "cache_dir", "cache_size"))


def run(args: argparse.Namespace) -> int:
    from ..hosting.kernels import compile_steps
    from ..hosting.process import configure
    from ..library import shipped

    configure(read_settings(args))
    began = time.perf_counter()
    with tqdm(list(compile_steps(shipped().values())), disable=None, leave=False) as steps:
        for name, step, model in steps:
            steps.set_description(name)
            step(model)
    print(f"The kernels are ready, after {time.perf_counter() - began:.0f} s.")
    return 0
