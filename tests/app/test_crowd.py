"""What a page shows first while other people's jobs are waiting."""

from dataclasses import replace

import numpy as np
import pytest
from epiphase import compute
from epiphase.app.panes.registry import layers_of
from epiphase.app.pictures import shared
from epiphase.app.pictures.attractor_table import table_recipe
from epiphase.app.pictures.colour_matching import ColourMatcher
from epiphase.app.pictures.picture import InkedAttractors
from epiphase.compute.analyses.basins import BasinTask
from epiphase.compute.analyses.census.attractors import preview_census
from epiphase.compute.jobs.service import JOBS
from epiphase.models import load_model
from reference import logistic_map


@pytest.fixture
def crowded(monkeypatch):
    """Every stage is seen, as each recipe runs in its caller's thread."""
    monkeypatch.setattr(shared, "others_are_waiting", lambda: True)
    monkeypatch.setattr(JOBS, "stream", lambda recipe: recipe.stages(*recipe.args))


def test_a_preview_names_the_attractors_or_nothing():
    assert [each.name for each in preview_census(load_model("influenza"))[0]] == ["3(0,0,+)", "chaos"]
    assert [each.period for each in preview_census(logistic_map(3.5))[0]] == [4]
    assert preview_census(logistic_map(3.0)) is None  # exactly at the flip


def test_the_table_says_that_it_is_a_preview_until_the_census_is_there(crowded):
    (first, begun), (last, done) = JOBS.stream(table_recipe(load_model("influenza"), 1))
    assert begun < done == 1 and first.attractors.names == last.attractors.names
    assert "few starts" in first.notes[0] and first.attractors.is_preview
    assert "few starts" not in "".join(last.notes) and not last.attractors.is_preview


@pytest.mark.parametrize("pane", ["portrait", "basins"])
def test_a_preview_leaves_no_mark_on_the_finished_picture(crowded, monkeypatch, pane):
    model = load_model("influenza")
    recipe = layers_of(model, model.view, pane, (120, 80))["base"]
    pictures = [picture for picture, _ in JOBS.stream(recipe) if picture.attractors]
    monkeypatch.setattr(shared, "others_are_waiting", lambda: False)
    alone = [picture for picture, _ in JOBS.stream(recipe) if picture.attractors]
    assert [each.attractors.is_preview for each in (pictures[0], pictures[-1], alone[0])] == [True, False, False]
    np.testing.assert_array_equal(pictures[-1].raster.image, alone[-1].raster.image)


def test_a_previews_basins_are_those_of_the_census():
    model = load_model("influenza")
    *_, (previewed, _) = BasinTask.prepare(model, None, None, (40, 40), 1, preview_census(model)).stages()
    np.testing.assert_array_equal(previewed.labels, compute.basins(model, shape=(40, 40)).labels)


def test_an_attractor_keeps_its_hue_when_the_census_lists_another_before_it():
    def cycles(*levels):
        outlines = np.array(levels, float)[:, None, None] * np.ones((3, 1))
        return InkedAttractors(outlines=outlines, periods=np.ones(len(levels)), inks=np.arange(len(levels)))

    matcher, preview = ColourMatcher(), replace(cycles(5), is_preview=True)
    hues = [matcher.for_census(each, "model", "sweep", 0) for each in (preview, cycles(1, 5), preview, cycles(1, 5))]
    assert hues == [[0], [1, 0], [0], [1, 0]]
