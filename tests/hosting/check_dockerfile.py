"""Run the Dockerfile's own lines without Docker, with its paths moved into a temporary folder.

Started by root, it becomes the Dockerfile's user id at USER, which then cannot write to the installed package.
That user must be able to run `--python`. No account is made: the folders that `useradd` would give it are.
"""

import argparse
import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from hosting.visiting import client, eventually, started
from support import PAPERS, ROOT, free_port

_FURTHER = (
    "sir-logistic&diagram.branches=1&portrait.cycles=2&portrait.manifolds=true",
    "sir-logistic&panes=plane&plane.curves=true",
    "sir-logistic&panes=series",
    "sir-logistic&diagram.mode=hysteresis",
    "sir-logistic&diagram.mode=starts",
)


def instructions(root):
    text = re.sub(r"(?m)^#.*\n", "", (ROOT / "Dockerfile").read_text()).replace("\\\n", " ")
    text = re.sub(r"(?:/opt|/var/cache|/usr/src|/home)/epiphase", lambda found: f"{root}{found[0]}", text)
    return [line.split(maxsplit=1) for line in text.splitlines() if line.strip()]


def copy_context(target):
    """.dockerignore lists what is let in."""
    for name in re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text()):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, target / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, target)


def build(root, python):
    """The options of a process in the image, its command and its health check."""
    (root / "bin").mkdir()
    (root / "bin/python").symlink_to(python)
    environment = {"PATH": f"{root}/bin:{os.defpath}", "HOME": str(root), "LANG": "C.UTF-8"}
    for_pip = {name: value for name, value in os.environ.items() if re.match("(?i)pip_|.*_proxy$", name)}
    options, commands = {"env": environment, "cwd": root}, {}
    for word, rest in instructions(root):
        print(word, rest[:150], flush=True)
        if word == "ENV":
            environment |= dict(pair.split("=", 1) for pair in rest.replace("$PATH", environment["PATH"]).split())
        elif word == "WORKDIR":
            options["cwd"] = Path(rest)
            options["cwd"].mkdir(parents=True, exist_ok=True)
        elif word == "COPY":
            assert rest == ". ."
            copy_context(options["cwd"])
        elif word == "RUN" and rest.startswith("useradd"):
            owner = int(re.search(r"--uid (\d+)", rest)[1])
            for folder in (root / "home/epiphase", Path(rest.split()[-1])):
                folder.mkdir(parents=True)
                os.chown(folder, owner if os.geteuid() == 0 else -1, -1)
        elif word == "RUN":
            subprocess.run(
                rest, shell=True, check=True, **options | {"env": for_pip | environment | {"PIP_QUIET": "1"}}
            )
        elif word == "USER":
            assert int(rest) == owner != 0
            environment["HOME"] = str(root / "home/epiphase")
            options |= {"user": owner, "group": owner, "extra_groups": []} if os.geteuid() == 0 else {}
        elif word in ("CMD", "HEALTHCHECK"):
            commands[word] = json.loads(rest[rest.index("[") :])
        else:
            assert word in ("FROM", "EXPOSE", "VOLUME"), f"This script does not know {word}."
    return options, commands["CMD"], commands["HEALTHCHECK"]


async def visit(url, link, panes=4):
    visitor = await client.Visitor.open(url, link)
    await visitor.until(lambda: visitor.states.count("ready") == panes, 600)
    assert visitor.images["portrait"] > 0
    assert not visitor.errors, visitor.errors
    await visitor.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=shutil.which("python3.11", path=os.defpath) or sys.executable)
    python = parser.parse_args().python
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        root.chmod(0o755)
        options, command, health = build(root, python)
        options["env"] |= {"EPIPHASE_ADDRESS": "127.0.0.1", "EPIPHASE_PORT": str(free_port())}
        cache = Path(options["env"]["EPIPHASE_CACHE_DIR"])
        compiled = set(cache.rglob("*.nbc"))
        with started(command, root / "log", **options) as server:
            assert subprocess.run(health, **options).returncode == 0
            eventually(lambda: "Warmed up" in server.log, 300)
            for choices in (*PAPERS, *_FURTHER):
                asyncio.run(visit(server.url, f"?model={choices}"))
            asyncio.run(visit(server.url, "?model=siv-network", panes=3))  # it has no basins
        assert server.process.returncode == 0
        assert subprocess.run(health, stderr=subprocess.DEVNULL, **options).returncode != 0
        assert not re.search("Compiling|Traceback|ERROR|WARNING", server.log), server.log
        assert compiled and not (again := set(cache.rglob("*.nbc")) - compiled), f"Compiled at run time: {again}"
        (owner,) = {path.stat().st_uid for path in cache.rglob("*.result")}
        assert owner != 0
        print(f"Passed as user {owner}: {len(compiled)} compiled functions were reused, and none was added.")


if __name__ == "__main__":
    main()
