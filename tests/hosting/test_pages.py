import asyncio
import gc
import weakref

import pytest
from epiphase.app.hosting import pages
from hosting.visiting import play


class Tangle:
    """Like a page, it refers to itself, so only the collector frees it."""

    def close(self):
        self.itself = self


@pytest.mark.parametrize(("closed", "left"), [(9, 9), (10, 0)])
def test_closed_pages_are_collected_ten_at_a_time(monkeypatch, closed, left):
    monkeypatch.setattr(pages, "_DISCARD_SECONDS", 0)
    register, alive = pages.Pages(library=None), weakref.WeakSet()
    register._open = {str(number): (number, Tangle()) for number in range(closed)}
    alive.update(page for _, page in register._open.values())

    async def scenario():
        register.close_all()
        await asyncio.sleep(0.01)

    gc.disable()
    try:
        play(scenario())
        assert len(alive) == left
    finally:
        gc.enable()
