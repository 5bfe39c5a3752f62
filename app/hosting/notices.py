"""The small pages that stand in for the dashboard: a refusal, and the password form."""

from __future__ import annotations

from importlib import resources
from urllib.parse import quote

from panel.io.resources import BASE_TEMPLATE

from ... import static

_FILES = resources.files(static)
LOGO = (_FILES / "logo.svg").read_bytes()
ICON = "data:image/svg+xml," + quote(LOGO)  # inline, so that it needs neither a password nor a prefix
PAGE, _NOTICE = (
    BASE_TEMPLATE.environment.from_string((_FILES / name).read_text(encoding="utf-8"), {"icon": ICON})
    for name in ("page.html", "notice.html")
)


def notice(message: str, asks_password: bool = False) -> str:
    return _NOTICE.render(message=message, asks_password=asks_password)
