"""Install the last commit outside the checkout, from a wheel and from a git URL, and use each in Chromium.

Python 3.11 gets the pinned versions, and later ones the newest.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parent.parent))

from hosting.visiting import check_redraws, started, tab
from support import CHROMIUM_FLAGS, ROOT


def output(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def use(folder, browser):
    command = [folder / "venv/bin/epiphase", "serve", "--no-browser", "--port", "0", "--cache-size", "0"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("EPIPHASE", "PYTHON"))}
    environment |= dict.fromkeys(("EPIPHASE_CACHE_DIR", "NUMBA_CACHE_DIR"), str(folder / "cache"))
    with started(command, folder / "log", cwd=folder, env=environment) as server, tab(browser, server.url) as page:
        page.goto(server.url + "?model=sir-logistic")
        check_redraws(page)
        page.locator("mjx-container").first.wait_for()
    assert server.process.returncode == 0
    assert "Compiling for this machine" in server.log
    assert not re.search("Traceback|ERROR|WARNING|Warning", server.log), server.log


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable)
    base = parser.parse_args().python
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder = Path(name)
        python = folder / "venv/bin/python"
        output(base, "-m", "venv", "venv", cwd=folder)
        output("git", "clone", "-q", ROOT.resolve(), "clone", cwd=folder)
        output(python, "-m", "pip", "wheel", "-q", "--no-deps", "./clone", cwd=folder)
        shutil.rmtree(folder / "clone")
        version = output(python, "--version", cwd=folder)
        pins = ["-c", ROOT.resolve() / "constraints.txt"] if " 3.11." in version else []
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        for source in (next(folder.glob("*.whl")).name, f"git+{ROOT.resolve().as_uri()}"):
            output(python, "-m", "pip", "install", "-q", *pins, source, cwd=folder)
            use(folder, browser)
            versions = re.findall(r"(?m)^(?:panel|bokeh|numba)==.*", output(python, "-m", "pip", "freeze", cwd=folder))
            print(f"Passed: {source} on {version} with {', '.join(versions)}", flush=True)
            output(python, "-m", "pip", "uninstall", "-q", "-y", "epiphase", cwd=folder)
            shutil.rmtree(folder / "cache")


if __name__ == "__main__":
    main()
