import numpy as np
import pandas as pd
import pytest
import xarray as xr
from epiphase.app.cli import main
from PIL import Image
from playwright.sync_api import expect
from support import running_server


def test_a_link_shows_the_same_pictures_elsewhere(follow, visit):
    page = follow("?model=influenza")
    page.finished("basins")
    page.type("c1 value", "0.11")
    page.control("Bifurcation diagram: vertical axis").select_option("p")
    page.drag("basins", (0.02, 0.02), (0.4, 0.4))
    page.link_holds("basins.x_range")
    page.click("basins", 0.2, 0.2)
    page.link_holds("starts=")
    elsewhere = visit(url=page.page.evaluate("location.href"))
    for name in ("diagram", "portrait", "basins"):
        elsewhere.finished(name)
        assert page.eventually(
            lambda name=name: page.data(name, "image", "image") == elsewhere.data(name, "image", "image")
        )
        assert page.window(name) == pytest.approx(elsewhere.window(name), abs=1e-4)
        assert page.data(name, "marks", "x") == elsewhere.data(name, "marks", "x")
    assert page.colours() == elsewhere.colours()


def test_a_bad_value_in_a_link_is_reported_and_the_rest_apply(follow):
    page = follow("?model=influenza&p.r0=1.35&p.c1=<b>x</b>")
    expect(page.page.locator(".notice")).to_contain_text("c1 was left out")
    expect(page.control("r0 value")).to_have_value("1.35")


def test_each_download(follow):
    page = follow("?model=influenza&p.r0=1.35")
    page.finished("basins", "diagram", "portrait")
    files = dict(page.download("Basins of attraction", kind) for kind in ("PNG", "SVG", "PDF", "CSV", "NetCDF"))
    png, svg, pdf, csv, netcdf = (files[f"influenza-basins.{suffix}"] for suffix in ("png", "svg", "pdf", "csv", "nc"))
    pixels = np.array(Image.open(png).convert("RGB"))
    assert all((pixels == colour).all(axis=2).mean() > 0.03 for colour in page.colours().values())
    assert "x (quickly recovered share)" in svg.read_text(encoding="utf-8") and pdf.read_bytes().startswith(b"%PDF")
    table = pd.read_csv(csv, comment="#")
    with xr.open_dataset(netcdf, engine="h5netcdf") as data:
        assert '"r0": 1.35' in data.attrs["parameters"] and data.label.size == len(
            page.data("basins", "image", "image")[0]
        )
        np.testing.assert_array_equal(table.label, data.label.values.ravel())
    for menu, column in (("Bifurcation diagram", "exponent"), ("Phase portrait", "p"), ("Attractors", "period")):
        assert pd.read_csv(page.download(menu, "CSV")[1], comment="#")[column].notna().any()


def test_copy_as_python(follow):
    page = follow("?model=siv-treatment&p.beta=0.6")
    page.finished("basins")
    page.button("Share").click()
    page.button("Copy as Python").click()
    expect(page.page.locator("[data-done]")).to_have_count(1)
    names = {}
    exec(page.page.evaluate("navigator.clipboard.readText()"), names)
    on_screen = np.array(page.data("basins", "image", "image")[0])
    assert len(names["attractors"]) == 2 and np.ptp(on_screen - names["basins"].labels.values.ravel()) == 0
    page.button("Copy link").click()
    assert page.eventually(lambda: "p.beta=0.6" in page.page.evaluate("navigator.clipboard.readText()"))


def test_a_finished_sweep_opens_in_the_page(visit, tmp_path):
    store = tmp_path / "plane.zarr"
    assert main(["sweep", "sir-logistic", "--pane", "plane", "--resolution", "12x10", "-o", str(store)]) == 0
    with running_server(store) as server:
        page = visit(url=server.url)
        expect(page.legend("plane")).to_contain_text("The stored sweep, 12 × 10 cells")
        assert len(page.data("plane", "image", "image")[0]) == 120
        page.page.goto("about:blank")
