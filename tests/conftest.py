import shutil

import pytest
from hypothesis import HealthCheck, settings
from support import CHROMIUM_FLAGS

# Seeded and quick. The first example of a kernel test may have to compile.
settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="module")
def chromium():
    """The Chromium on PATH, or else Playwright's own. Playwright holds an event loop, so it ends with each module."""
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)
        yield browser
        browser.close()
