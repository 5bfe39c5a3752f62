"""`epiphase serve` in a process of its own on loopback, with its memory watched."""

from __future__ import annotations

import asyncio
import os
import re
import subprocess
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import psutil
from epiphase.compute.kernels.store import cache_folder


class Host:
    def __init__(self, process: subprocess.Popen[bytes], log: Path):
        self.url, self.peak = "", 0.0
        self._process, self._log = psutil.Process(process.pid), log

    @property
    def log(self) -> str:
        return self._log.read_text()

    @property
    def memory(self) -> float:
        """Resident, in MB."""
        return self._process.memory_info().rss / 1e6

    async def watch(self) -> None:
        while True:
            self.peak = max(self.peak, self.memory)
            await asyncio.sleep(0.05)


@asynccontextmanager
async def serving(folder: Path) -> AsyncIterator[Host]:
    """With default settings, once it has warmed up. Its results go to `folder`; its kernels are the user's."""
    if not (folder / "kernels").exists():
        (cache_folder() / "kernels").mkdir(parents=True, exist_ok=True)
        (folder / "kernels").symlink_to(cache_folder() / "kernels", target_is_directory=True)
    command = [sys.executable, "-m", "epiphase.app", "serve", "--no-browser", "--port", "0", "--cache-dir", str(folder)]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("EPIPHASE_")}
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    host = Host(process, folder / "log")
    watcher = asyncio.create_task(host.watch())
    try:
        async with asyncio.timeout(300):
            while "Warmed up" not in host.log:
                if process.poll() is not None:
                    raise RuntimeError(f"The server did not start:\n{host.log}")
                await asyncio.sleep(0.1)
        host.url = re.findall(r"Epiphase is at (\S+)", host.log)[0]
        yield host
    finally:
        watcher.cancel()
        process.terminate()
        process.wait(30)
