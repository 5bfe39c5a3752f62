import csv
import io
import json
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from epiphase.app.cli import main
from epiphase.app.commands import figure
from epiphase.app.export import typography
from epiphase.app.export.figure import figure_bytes, thumbnail_bytes
from epiphase.app.export.numbers import as_text, csv_bytes, netcdf_bytes, numbers_of
from epiphase.app.export.script import python_script
from epiphase.app.pictures.lettering import runs_of
from epiphase.app.pictures.picture import Key, Line, Picture, Scale
from epiphase.models import ModelError, load_model, parse_model
from matplotlib import font_manager
from PIL import Image
from support import USUAL_PANES

HOSTILE = '''title = "=HYPERLINK(1),@x;-1 $\\\\frac$ <b>"
about = """a, =cmd|x \'\'\' \\"\\"\\" + print(1)"""
kind = "map"
[parameters]
lambda = 3.2
β = 0.5
[states]
x = { start = 0.3, about = "$x^$" }
y = 0.1
[equations]
x = "lambda*x*(1 - x)"
y = "β*y"
'''


@pytest.mark.parametrize("pane", [*USUAL_PANES, "table"])
def test_numbers_carry_their_model_settings_and_version(pane, tmp_path):
    model = load_model("influenza")
    view = model.view.changed(model, {"parameters": {"c2": 0.71}, "starts": [{"x": 0.1}]})
    data = numbers_of(view.apply(model), view, pane, (12, 8))
    (tmp_path / "numbers.nc").write_bytes(netcdf_bytes(data))
    with xr.open_dataset(tmp_path / "numbers.nc") as stored:
        xr.testing.assert_equal(stored, data)
        assert stored.attrs["model_text"] == model.text and json.loads(stored.attrs["parameters"])["c2"] == 0.71
    text = csv_bytes(data)
    assert b"# version: " in text and b'"c2": 0.71' in text and b"# model_text: " in text
    name = next(name for name, values in data.data_vars.items() if values.dtype.kind in "fi")
    column = pd.read_csv(io.BytesIO(text), comment="#", dtype=str)[name].dropna().map(float)
    np.testing.assert_array_equal(np.sort(column), np.sort(data[name].values[data[name].notnull().values]))


def test_a_series_holds_the_orbit():
    model = load_model("sir-logistic")
    view = model.view.changed(model, {"series": {"x_range": [0, 5]}})
    table = pd.read_csv(io.BytesIO(csv_bytes(numbers_of(model, view, "series", (9, 9)))), comment="#")
    np.testing.assert_allclose(
        table[["S", "I"]], reference.iterate(reference.sir_logistic, (0.5001, 0.1), 5, **model.params)
    )


def test_no_cell_reads_as_a_formula():
    model = parse_model(HOSTILE, "=name")
    text = csv_bytes(numbers_of(model, model.view, "basins", (3, 3))).decode("utf-8-sig")
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if re.match(r"\s*([=+@]|-\D)", cell)]
    assert json.loads(re.search("# model_text: (.*)", text)[1]) == HOSTILE
    assert [as_text(cell) for cell in ("=1", "+a", " @b", "chaos")] == ["'=1", "'+a", "' @b", "chaos"]


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (
            load_model("influenza"),
            {"parameters": {"c1": 0.12}, "starts": [{"x": 0.1}], "diagram": {"branches": 1}, "portrait": {"cycles": 2}},
        ),
        (load_model("siv-network"), {"network": {"size": 20}, "series": {"twin": True}}),
        (
            parse_model(HOSTILE),
            {"parameters": {"lambda": 3.5, "β": 0.2}, "start": {"y": 0.3}, "diagram": {"mode": "starts"}},
        ),
        (reference.sir_with_births(), {"step": 0.04, "effort": 2, "plane": {"measure": "mean"}}),
    ],
)
def test_copied_python_recomputes_the_view(model, changes, capsys):
    view = model.view.changed(model, changes)
    names = {}
    exec(python_script(model, view, dict.fromkeys(USUAL_PANES, (24, 6))), names)
    applied = view.apply(model)
    assert names["model"] == applied and not capsys.readouterr().out
    download = numbers_of(applied, view, "diagram", (24, 6))
    assert names["diagram"].identical(download[list(names["diagram"].data_vars)])
    if view.diagram.branches:
        assert download["event_parameter"].values.tolist() == [event.value for event in names["branches"].events] != []
    assert names["series_1"].t[0] == 0 and ("series_2" in names) == view.series.twin
    if not model.network:
        np.testing.assert_array_equal(names["basins"].labels, numbers_of(applied, view, "basins", (24, 6))["label"])
        np.testing.assert_array_equal(names["plane"], numbers_of(applied, view, "plane", (24, 6))[view.plane.measure])


def test_limit_cycles_are_in_the_downloads():
    model = load_model("classic-waves")
    view = model.view.changed(model, {"diagram": {"x_range": [10.01, 10.03]}})
    portrait = numbers_of(model, view, "portrait", (24, 6))
    assert portrait["cycle_period"].values == pytest.approx(4.239023, abs=1e-6)
    assert portrait["cycle_x"][0] == portrait["cycle_x"][-1] == portrait["cycle_x"].max()
    assert "# cycle_y: [" in csv_bytes(portrait).decode()
    diagram = numbers_of(model, view, "diagram", (24, 6))
    is_own = abs(diagram["branch_period"].values - 4.239023) < 1e-6
    extremes = [portrait["cycle_x"].values.min(), portrait["cycle_x"].values.max()]
    assert sorted(diagram["branch_value"].values[is_own]) == pytest.approx(extremes, rel=1e-3)


def test_manifolds_are_in_the_downloads():
    model = load_model("siv-treatment")
    view = model.view.changed(model, {"portrait": {"cycles": 1, "manifolds": True}})
    numbers = numbers_of(model, view, "portrait", (24, 6))
    is_last = np.diff(numbers["manifold_number"], append=-1) != 0
    ends = numbers["manifold_x"].values[is_last & (numbers["manifold_kind"].values == "unstable")]
    assert set(ends.round(2)) == {0.18, 0.37} and "stable" in numbers["manifold_kind"].values
    assert "# manifold_y: [" in csv_bytes(numbers).decode()


def test_figures_in_each_format(tmp_path, capsys):
    for suffix in ("png", "svg", "pdf"):
        assert (
            main(["figure", "influenza", "fig8", "-o", str(tmp_path / f"out.{suffix}"), "--resolution", "150x100"]) == 0
        )
    assert "100%" in capsys.readouterr().err and (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")
    assert "r₀ (adjusted reproduction number)" in (tmp_path / "out.svg").read_text(encoding="utf-8")
    pixels = np.array(Image.open(tmp_path / "out.png").convert("RGB"))
    assert all((pixels == colour).all(axis=2).sum() > 500 for colour in ((0, 114, 178), (230, 159, 0)))


def test_a_users_words_stay_words_in_a_figure(tmp_path):
    (tmp_path / "own.toml").write_text(HOSTILE, encoding="utf-8")
    assert main(["figure", str(tmp_path / "own.toml"), "-o", str(tmp_path / "own.svg"), "--resolution", "20"]) == 0
    assert "$\\frac$ &lt;b&gt;" in (tmp_path / "own.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["influensa", "fig7", "-o", "a.png"], "did you mean influenza"),
        (["influenza", "fig77", "-o", "a.png"], "did you mean fig7"),
        (["influenza", "fig7", "-o", "a.gif"], ".png, .svg or .pdf"),
        (["influenza", "fig7", "-o", "absent/a.png"], "Cannot write"),
        (["influenza", "fig7", "-o", "a.png", "--resolution", "big"], "no resolution"),
        (["siv-network", "--pane", "basins", "-o", "a.png"], "does not apply"),
    ],
)
def test_mistakes_leave_no_file(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["figure", *arguments]) == 2
    assert words in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_failed_export_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise ModelError("No.")

    (tmp_path / "a.png").write_bytes(b"old")
    monkeypatch.setattr(figure, "figure_bytes", fail)
    assert main(["figure", "influenza", "-o", str(tmp_path / "a.png"), "--resolution", "20"]) == 2
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_the_list(capsys):
    assert main(["figure", "--list"]) == 0
    assert re.search(r"^seirs-seasonal +fig10 ", capsys.readouterr().out, re.MULTILINE)


def plain_picture(**parts):
    return Picture(Scale("β_c (birth_rate)", 0, 1), Scale("y", 0, 1), **parts)


def test_a_figure_ignores_the_users_settings_and_leaves_them_alone():
    picture = plain_picture(lines=(Line(np.arange(2), np.arange(2), 0),), keys=(Key(0, "rising"),))
    usual = figure_bytes(picture, "png", "Title"), thumbnail_bytes(picture, (32, 20))
    own = {"text.usetex": True, "font.family": "serif", "axes.facecolor": "black", "savefig.transparent": True}
    with matplotlib.rc_context(own):
        assert (figure_bytes(picture, "png", "Title"), thumbnail_bytes(picture, (32, 20))) == usual
        assert matplotlib.rcParams["text.usetex"]


def test_a_figure_lowers_subscripts_and_names_its_minor_colours():
    svg = figure_bytes(plain_picture(keys=(Key(3, "period 7", minor=True),)), "svg").decode()
    sizes = {letter: float(size) for size, letter in re.findall(r"<tspan[^>]*?([\d.]+)px[^>]*>(β|c)<", svg)}
    assert sizes["c"] == pytest.approx(0.7 * sizes["β"], rel=0.02) and "period 7" in svg


@pytest.mark.parametrize(
    ("label", "lowered"),
    [
        ("β_c", ["c"]),
        ("dS_h/dt = R_D1", ["h", "D1"]),
        ("β̄_u", ["u"]),
        ("birth_rate", []),
        ("a_b_c", []),
        ("_x", []),
        ("β_child_adult", ["child,adult"]),
    ],
)
def test_which_underscores_are_subscripts(label, lowered):
    assert [run.text for run in runs_of(label) if run.lowered] == lowered


@pytest.mark.filterwarnings("error:Glyph")
def test_a_title_takes_its_letters_from_any_installed_font(monkeypatch):
    """Matplotlib's own STIX font stands in for a Chinese one: it has の, which the usual font lacks."""
    spare = font_manager.findfont("STIXGeneral")
    monkeypatch.setattr(typography, "_installed_fonts", lambda: [font_manager.findfont("cmr10"), spare])
    assert re.search("'DejaVu Sans', 'STIXGeneral'[^>]*>の<", figure_bytes(plain_picture(), "svg", "の").decode())
    assert figure_bytes(plain_picture(), "png", "の").startswith(b"\x89PNG")


def test_netcdf_asks_nothing_of_xarray_that_its_oldest_allowed_version_lacks(monkeypatch):
    """That version cannot write this format to memory, nor text that pandas 3 has held."""
    write = xr.Dataset.to_netcdf

    def as_in_2025_1(self, path=None, **options):
        assert path is not None and all(each.dtype.kind != "O" for each in self.variables.values())
        return write(self, path, **options)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", as_in_2025_1)
    names = np.array(["cycle", "β"], dtype=object)
    data = xr.Dataset({"kind": ("attractor", names), "share": ("attractor", [0.25, 0.75])}, {"attractor": names})
    assert xr.load_dataset(io.BytesIO(netcdf_bytes(data)), engine="h5netcdf").equals(data)
