"""Where the server does Bokeh's work itself, the outcome is Bokeh's."""

import json
import re
import zlib
from types import SimpleNamespace

import pytest
from bokeh import models
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.document import Document
from bokeh.plotting import figure
from epiphase.app.hosting.batching import frame
from epiphase.app.hosting.defaults import remember_defaults


@pytest.mark.parametrize(
    ("length", "head"),
    [(0, "8200"), (125, "827d"), (126, "827e007e"), (65_535, "827effff"), (65_536, "827f0000000000010000")],
)
def test_a_frame_gives_its_length_as_rfc_6455_says(length, head):
    assert frame(b"x" * length, binary=True) == bytes.fromhex(head) + b"x" * length


def test_text_is_counted_in_bytes_and_only_long_messages_are_compressed():
    compressor = SimpleNamespace(compress=zlib.compress)
    assert frame("β", False, compressor) == bytes.fromhex("8102ceb2")
    long = frame("β" * 5000, False, compressor)
    assert (long[0], long[1]) == (0xC1, len(long) - 2)
    assert zlib.decompress(long[2:]).decode() == "β" * 5000


def written_page(theme):
    """A document's JSON, with its models numbered in order of appearance."""
    document, plot = Document(), figure(tools="box_zoom,hover", width=321)
    document.theme = theme
    plot.line([0, 1], [2, 3], line_width=4)
    document.add_root(plot)
    text, numbers = json.dumps(document.to_json(deferred=False), default=str), {}
    read = [plot.background_fill_color, plot.height, plot.xaxis[0].axis_line_color]
    return re.sub(r'"p\d+"', lambda found: str(numbers.setdefault(found[0], len(numbers))), text), read


def test_remembered_defaults_change_no_page(monkeypatch):
    themes = (None, "dark_minimal", None)
    plain = [written_page(theme) for theme in themes]
    assert plain[0] != plain[1]
    for name in ("_get_default", "has_unstable_default"):
        monkeypatch.setattr(PropertyDescriptor, name, getattr(PropertyDescriptor, name))  # to be put back
    remember_defaults.__wrapped__()
    assert [written_page(theme) for theme in themes] == plain
    one, other = models.Plot(), models.Plot()
    one.tags.append("mine")
    assert (one.tags, other.tags) == (["mine"], [])
    assert one.x_range is one.x_range is not other.x_range
