"""A visitor without a browser. It speaks Bokeh's protocol over a real websocket, and reads only what it must."""

from __future__ import annotations

import asyncio
import json
import re
import time
from collections.abc import Callable, Iterator
from typing import Any

from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import WebSocketClosedError, websocket_connect

# The plots' boxes in a window of 1440×900.
BOXES = {
    "diagram": [1126, 232],
    "portrait": [558, 236],
    "basins": [558, 236],
    "plane": [661, 634],
    "series": [1126, 356],
}
OVERVIEW = ("portrait", "table", "diagram", "basins")


def _packed(value: Any) -> Any:
    if isinstance(value, dict):
        return {"type": "map", "entries": [[key, _packed(entry)] for key, entry in value.items()]}
    return value


def _objects(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict) and node.get("type") == "object":
        yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _objects(child)


def _elements(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, list):
        yield node[1]
        for child in node[2:]:
            yield from _elements(child)


async def fetch_token(url: str, cookie: str = "") -> str:
    """Ask for a page, which the server then builds."""
    response = await AsyncHTTPClient().fetch(url, headers={"Cookie": cookie}, request_timeout=60)
    return re.findall(r'"token":\s*"([^"]+)"', response.body.decode())[0]


async def connect(url: str, token: str, cookie: str = "", origin: str = "") -> Any:
    headers = {"Cookie": cookie, "Origin": origin or "/".join(url.split("/")[:3])}
    request = HTTPRequest(f"ws{url.removeprefix('http')}ws", headers=headers, request_timeout=60)
    return await websocket_connect(request, subprotocols=["bokeh", token], compression_options={})


class Visitor:
    """`waits` has the seconds from each move to the first new image of the portrait or the diagram.

    An image counts only if it follows the address that holds the new value, so that a late refinement of the
    previous view is never taken for it. `overviews` has the seconds from each move until the attractors were named
    and the diagram and the basins showed that move's values, for the moves where this happened before the next.
    """

    def __init__(self) -> None:
        self.waits: list[float] = []
        self.images: dict[str, int] = dict.fromkeys(BOXES, 0)
        self.overviews: list[float] = []
        self.states: dict[str, str] = {}  # of the visible panes
        self._moved_at: float | None = None
        self.errors: list[str] = []
        self.address = ""
        self.dropped = False
        self._is_accepted = False
        self._shell = ""
        self._sources: dict[str, str] = {}
        self._unanswered: dict[str, float] = {}  # when each move was sent, by its part of the address
        self._unseen: list[float] = []
        self._sent = 0
        self._closing = False
        self._news = asyncio.Event()

    @classmethod
    async def open(cls, url: str, query: str = "", cookie: str = "") -> Visitor:
        self = cls()
        self._socket = await connect(url, await fetch_token(url, cookie), cookie)
        self._socket.protocol.set_nodelay(True)  # as browsers do
        self._reader = asyncio.create_task(self._read())
        await self.until(lambda: self._is_accepted)
        self._send("PULL-DOC-REQ", {})
        await self.until(lambda: bool(self._shell))
        self._event("document_ready", {})
        self.act("hello", value={"address": query, "dark": False})
        self.act("resize", value=BOXES)
        return self

    def _send(self, kind: str, content: dict[str, Any]) -> None:
        self._sent += 1
        try:
            for part in ({"msgid": str(self._sent), "msgtype": kind}, {}, content):
                self._socket.write_message(json.dumps(part))
        except WebSocketClosedError:
            self.dropped = True

    def _event(self, name: str, values: dict[str, Any]) -> None:
        event = {"type": "event", "name": name, "values": {"type": "map", "entries": list(values.items())}}
        self._send("PATCH-DOC", {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": event}]})

    def act(self, *action: Any, value: Any = None) -> None:
        data = _packed({"action": list(action), "value": value})
        self._event("data_event", {"model": {"id": self._shell}, "data": data})

    def move(self, parameter: str, value: float) -> None:
        self._moved_at = time.perf_counter()
        self._unanswered[f"p.{parameter}={value!r}"] = self._moved_at
        self.act("set", f"parameters.{parameter}", value=repr(value))

    @property
    def is_waiting(self) -> bool:
        return bool(self._unanswered or self._unseen)

    @property
    def is_settled(self) -> bool:
        return not self._unanswered and bool(self.states) and set(self.states.values()) <= {"ready", "failed"}

    @property
    def has_overview(self) -> bool:
        """A pane is busy while it refines a picture of the current view, and stale while it shows an earlier one."""
        is_shown = all(self.states.get(pane) in ("busy", "ready") for pane in OVERVIEW)
        return not self._unanswered and is_shown

    async def until(self, condition: Callable[[], bool], seconds: float = 180) -> None:
        async with asyncio.timeout(seconds):
            while not condition():
                if self.dropped:
                    raise ConnectionError("The server dropped this page.")
                await self._news.wait()
                self._news.clear()

    async def settle(self, seconds: float = 180) -> None:
        await self.until(lambda: self.is_settled, seconds)

    async def reset(self) -> None:
        """Go back from another view to the opening one."""
        before = self.address
        self.act("preset", value="")
        await self.until(lambda: self.address != before and self.is_settled)

    async def close(self) -> None:
        self._closing = True
        self._socket.close()
        await self._reader

    async def _frame(self) -> Any:
        if (frame := await self._socket.read_message()) is None:
            raise EOFError
        return frame

    async def _read(self) -> None:
        try:
            while True:
                header, _, content = json.loads(await self._frame()), await self._frame(), await self._frame()
                for _ in range(2 * header.get("num_buffers", 0)):
                    await self._frame()
                self._take(header, json.loads(content))
                self._news.set()
        except EOFError:
            self.dropped = not self._closing
            self._news.set()

    def _take(self, header: dict[str, Any], content: dict[str, Any]) -> None:
        self._is_accepted |= header["msgtype"] == "ACK"
        if header["msgtype"] == "ERROR":
            self.errors.append(content["text"])
        elif header["msgtype"] == "PULL-DOC-REPLY":
            for item in _objects(content["doc"]["roots"]):
                attributes = item.get("attributes", {})
                if item["name"].endswith("ReactiveESM"):
                    self._shell = item["id"]
                elif (name := attributes.get("name") or "").removesuffix(" image") in BOXES and " " in name:
                    self._sources[attributes["data_source"]["id"]] = name.split()[0]
        for event in content.get("events", ()):
            if event["kind"] == "MessageSent" and event["msg_data"].get("name") == "esm_event":
                self._show(json.loads(dict(event["msg_data"]["values"]["entries"])["data"]))
            elif event["kind"] == "ColumnDataChanged" and (pane := self._sources.get(event["model"]["id"])):
                self.images[pane] += 1
                while self._unseen and pane in ("portrait", "diagram"):
                    self.waits.append(time.perf_counter() - self._unseen.pop())

    def _show(self, message: dict[str, Any]) -> None:
        self.address = message.get("address", self.address)
        self._unseen += [self._unanswered.pop(part) for part in self._unanswered.keys() & self.address.split("&")]
        if "layout" in message:
            panes = (element for element in _elements(message["layout"]) if "data-state" in element)
            shown = (element for element in panes if "hidden" not in element)
            self.states = {element["class"].split()[1]: element["data-state"] for element in shown}
        if self._moved_at is not None and self.has_overview:
            self.overviews.append(time.perf_counter() - self._moved_at)
            self._moved_at = None
        for nodes in message.get("regions", {}).values():
            if any(element.get("role") == "alert" for node in nodes for element in _elements(node)):
                self.errors.append(json.dumps(nodes))
