"""The least that a Panel page can do: a slider that sends an image made beforehand. Takes a port, a width and
a height.
"""

import itertools
import sys

import numpy as np
import panel as pn
from bokeh.plotting import figure

port, width, height = map(int, sys.argv[1:])
# Sparse, like a portrait, so that compression treats both alike.
IMAGES = (np.random.default_rng(0).random((8, height, width)) < 0.03).astype(np.uint8)


def page() -> pn.Column:
    images, plot = itertools.cycle(IMAGES), figure(width=width + 70, height=height + 40)
    source = plot.image([next(images)], x=0, y=0, dw=1, dh=1, name="portrait image").data_source
    slider = pn.widgets.FloatSlider(start=0, end=1000, step=1)
    slider.param.watch(lambda _: source.data.update(image=[next(images)]), "value")
    return pn.Column(slider, pn.pane.Bokeh(plot))


pn.serve(
    page,
    port=port,
    address="127.0.0.1",
    websocket_origin=f"127.0.0.1:{port}",
    show=False,
    websocket_compression_level=1,
)
