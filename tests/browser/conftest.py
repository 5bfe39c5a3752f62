import pytest
from dashboard import Dashboard
from support import running_server


@pytest.fixture(scope="session")
def server():
    with running_server() as running:
        yield running


def check(page, server):
    """The page has met no error and asked no other host."""
    errors = page.errors.copy()
    page.errors.clear()
    assert not errors
    assert all(request.startswith(("http://127.0.0.1:", "data:", "blob:")) for request in page.requests)
    assert "Traceback" not in server.log


@pytest.fixture
def visit(chromium, server):
    """Opens new pages. Each costs the browser some seconds, so a test that needs none of its own uses `follow`."""
    pages = []

    def open_page(address="", url=None, **options):
        pages.append(Dashboard(chromium, (url or server.url) + address, **options))
        return pages[-1]

    yield open_page
    for page in pages:
        page.context.close()
    for page in pages:
        check(page, server)


@pytest.fixture(scope="module")
def shared_page(chromium, server):
    page = Dashboard(chromium, server.url, permissions=["clipboard-read", "clipboard-write"])
    yield page
    page.context.close()


@pytest.fixture
def follow(shared_page, server):
    """Shows an address in the one desktop page that a module's tests share."""
    yield shared_page.follow
    check(shared_page, server)
