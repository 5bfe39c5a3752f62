import pytest
from dashboard import Dashboard
from support import running_server


@pytest.fixture(scope="session")
def server():
    with running_server() as running:
        yield running


@pytest.fixture
def visit(chromium, server):
    """Opens pages, and afterwards holds each to having met no error and asked no other host."""
    pages = []

    def open_page(address="", url=None, **options):
        pages.append(Dashboard(chromium, (url or server.url) + address, **options))
        return pages[-1]

    yield open_page
    for page in pages:
        page.context.close()
        assert not page.errors
        assert all(request.startswith(("http://127.0.0.1:", "data:", "blob:")) for request in page.requests)
    assert "Traceback" not in server.log
