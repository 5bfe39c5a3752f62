"""Serve the dashboard."""

from __future__ import annotations

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="*", metavar="MODEL", help="model files, which are reloaded when saved")
    parser.add_argument("--port", type=int, default=5006)
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")


def run(args: argparse.Namespace) -> int:
    from ..library import Library
    from ..server import make_server

    server = make_server(Library(args.models), args.port)
    server.start()
    print(f"Epiphase is at http://127.0.0.1:{args.port}/", flush=True)
    if not args.no_browser:
        server.show("/")
    server.io_loop.start()
    return 0
