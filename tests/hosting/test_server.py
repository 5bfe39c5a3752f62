import asyncio
import re
import signal
import subprocess
import sys
from urllib.parse import urljoin

import pytest
from hosting.visiting import ask, client, drawn, eventually, play, tab
from support import ROOT, running_server
from tornado.httpclient import HTTPClientError

PASSWORD = "correct horse β"


@pytest.fixture(scope="module")
def locked():
    arguments = ("sir-logistic", "--port", 0, "--prefix", "lab", "--max-pages", 2, "--no-editor")
    with running_server(*arguments, env={"EPIPHASE_PASSWORD": PASSWORD}) as server:
        yield server


@pytest.fixture
def cookie(locked):
    """Signed in, once the last test's pages have closed."""
    eventually(lambda: locked.log.count(" opened ") == locked.log.count(" closed;"))
    cookies = ask(locked.url + "login", {"password": PASSWORD}).headers.get_all("Set-Cookie")
    yield next(text for text in cookies if text.startswith("user=")).partition(";")[0]
    assert "Traceback" not in locked.log
    assert PASSWORD not in locked.log


async def hang_up(socket):
    socket.close()
    async with asyncio.timeout(60):
        while await socket.read_message() is not None:
            pass


async def refusal(*args, **kwargs):
    with pytest.raises(HTTPClientError) as caught:
        await client.connect(*args, **kwargs)
    return caught.value.code


def test_without_the_password_only_the_health_route_answers(locked, cookie):
    opened = locked.log.count(" opened ")
    assert [ask(urljoin(locked.url, path)).text for path in ("health", "/health")] == ["ok\n", "ok\n"]
    for headers in ({}, {"Cookie": "user=visitor"}, {"Cookie": cookie[:-4] + '000"'}):
        assert ask(locked.url + "?model=influenza", **headers).headers["Location"] == "/lab/login?model=influenza"
        for path in ("ws", "metadata", "autoload.js", "logo.svg", "static/js/bokeh.min.js", "/favicon.ico", "/"):
            assert ask(urljoin(locked.url, path), **headers).status == 403
    wrong = ask(locked.url + "login", {"password": "guess"})
    assert (wrong.status, wrong.headers["Set-Cookie"]) == (403, None)
    assert "not the password" in wrong.text
    assert locked.log.count(" opened ") == opened


def test_a_websocket_needs_the_password_its_own_origin_and_an_open_page(locked, cookie):
    async def scenario():
        token = await client.fetch_token(locked.url, cookie)
        assert await refusal(locked.url, token) == 403
        assert await refusal(locked.url, token, cookie, origin="http://other.example") == 403
        socket = await client.connect(locked.url, token, cookie)
        assert "ACK" in await socket.read_message()
        await hang_up(socket)
        assert await refusal(locked.url, token, cookie) == 410
        assert await refusal(locked.url, "nonsense", cookie) == 410

    play(scenario())
    assert "--allow-origin" in locked.log


def test_other_addresses_are_explained_and_the_icon_is_the_logo(locked, cookie):
    assert ask(locked.url + "favicon.ico", Cookie=cookie).text == (ROOT / "static" / "logo.svg").read_text()
    for path in ("metadata", "autoload.js", "/"):
        missing = ask(urljoin(locked.url, path), Cookie=cookie)
        assert (missing.status, "is at /lab/" in missing.text) == (404, True)
    unknown = ask(locked.url, Cookie=cookie, Host="lab.example.org")
    assert (unknown.status, "--allow-origin lab.example.org" in unknown.text) == (403, True)


def test_a_page_too_many_is_refused_until_one_closes(locked, cookie):
    async def scenario():
        first, second = [await client.Visitor.open(locked.url, cookie=cookie) for _ in range(2)]
        refused = ask(locked.url, Cookie=cookie)
        assert (refused.status, "limit of 2 open pages" in refused.text) == (503, True)
        assert ask(locked.url + "health").status == 200
        await first.close()
        third = await client.Visitor.open(locked.url, cookie=cookie)
        await third.settle()
        assert third.images["diagram"] > 0
        await asyncio.gather(second.close(), third.close())

    play(scenario())


def test_a_garbled_message_stays_out_of_the_log(locked, cookie):
    async def scenario():
        for content in ('{"events": [{"kind": "unpublished_rate"}]}', '{"unpublished_rate'):
            socket = await client.connect(locked.url, await client.fetch_token(locked.url, cookie), cookie)
            for _ in range(3):
                await socket.read_message()
            for part in ('{"msgid": "1", "msgtype": "PATCH-DOC"}', "{}", content):
                await socket.write_message(part)
            if await socket.read_message() is not None:
                await hang_up(socket)

    play(scenario())
    assert "ERROR" in locked.log
    assert "unpublished_rate" not in locked.log


def test_a_link_survives_the_password_form(locked, cookie, chromium):
    with tab(chromium, locked.url) as page:
        page.goto(locked.url + "?model=influenza#effort=2")
        page.get_by_label("Password").fill(PASSWORD)
        with page.expect_response(lambda response: response.url == locked.url + "?model=influenza") as arrival:
            page.keyboard.press("Enter")
        html = arrival.value.text()
        assert html.index("Loading") < html.index("bokeh.min.js")
        assert drawn(page) > 0
        page.wait_for_url(re.compile("v=1&model=influenza.*effort=2"))
        page.locator("#loading").wait_for(state="detached")
        assert page.get_by_text("Gallery").count() > 0
        assert page.get_by_text("Edit model").count() == 0


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_full_queue_refuses_and_a_busy_server_stops_cleanly(number):
    async def scenario():
        visitor = await client.Visitor.open(server.url, "?model=seirs-seasonal&effort=64")
        await visitor.until(lambda: any("limit of 1 queued jobs" in error for error in visitor.errors))
        server.process.send_signal(number)
        await visitor.until(lambda: visitor.dropped)

    with running_server("--max-jobs", 1) as server:
        play(scenario())
        assert server.process.wait(60) == 0
        assert server.log.endswith("Stopped.\n")
        assert not re.search("Traceback|ERROR|WARNING", server.log)


def test_a_bad_flag_gets_one_plain_line(tmp_path):
    command = [sys.executable, "-m", "epiphase.app", "serve", "--cache-size", "plenty"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2
    assert re.fullmatch(r"epiphase: --cache-size cannot be 'plenty'\. Give .*\n", result.stderr)
