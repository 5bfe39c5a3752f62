"""Opening the port, before anything slow is loaded."""

from __future__ import annotations

import errno
import socket

from tornado.netutil import bind_sockets

from ...models import ModelError
from .settings import Settings


def listen(settings: Settings) -> list[socket.socket]:
    try:
        return bind_sockets(settings.port, settings.address)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            problem = f"Port {settings.port} is in use, perhaps by another Epiphase."
        elif error.errno == errno.EACCES:
            problem = f"This user may not listen on port {settings.port}."
        else:
            raise ModelError(
                f"Cannot listen on {settings.address}: {error.strerror}. Give --address one of this machine's own."
            ) from None
        raise ModelError(f"{problem} Choose another with --port, or let --port 0 pick a free one.") from None


def exposure_warning(settings: Settings) -> str:
    if settings.password or settings.is_loopback:
        return ""
    return (
        f"Listening on {settings.address} with no password: anyone who can reach this machine can compute on it. "
        "Set EPIPHASE_PASSWORD, or listen on 127.0.0.1."
    )
