"""A model's own views: the one it opens with, its presets, and the steps of its lesson."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from ..core.adjustable import Adjustable
from ..core.single_outbreak import is_single_outbreak
from ..errors import ModelError, require_known, shorten
from ..reading.fields import at, read_list, read_table, read_texts, require_few
from .view import View, outbreak_view, plain_view

_MAX_ENTRIES = 100


@dataclass(frozen=True)
class Preset:
    view: View
    title: str
    caption: str = ""


@dataclass(frozen=True)
class LessonStep:
    view: View
    title: str = ""
    text: str = ""
    question: str = ""
    answer: str = ""


def _unasked_view(document: Mapping[str, Any], model: Adjustable) -> View:
    """A model with no attractor opens on its outbreak, unless its file has arranged the panes itself."""
    asked = read_table(document.get("view", {}))
    if "outbreak" in asked:
        return outbreak_view(model) if asked["outbreak"] is True else plain_view(model)
    is_arranged = "panes" in asked or "presets" in document or "lesson" in document
    has_no_attractor = not model.network and (model.is_timed or (not is_arranged and is_single_outbreak(model)))
    return outbreak_view(model) if has_no_attractor else plain_view(model)


def read_presentation(document: Mapping[str, Any], model: Adjustable) -> dict[str, Any]:
    """The default view, the presets that each change it, and the lesson steps that each change it or a preset."""
    with at("view"):
        view = _unasked_view(document, model).changed(model, document.get("view", {}))
    with at("sweep"):
        sweep = view.changed(model, read_table(document.get("sweep", {}), ("plane", "basins")))
    presets = {}
    with at("presets"):
        for name, table in require_few(read_table(document.get("presets", {})), _MAX_ENTRIES).items():
            with at(name):
                if not re.fullmatch(r"\w[\w-]{0,39}", name):
                    raise ModelError(f"'{shorten(name)}' cannot name a preset. Use up to 40 letters, digits and -.")
                texts, changes = _split(table, "title", "caption")
                presets[name] = Preset(view=view.changed(model, changes), **{"title": name, **texts})
    lesson = []
    with at("lesson"):
        for index, table in enumerate(require_few(read_list(document.get("lesson", [])), _MAX_ENTRIES)):
            with at(index):
                texts, changes = _split(table, "preset", "title", "text", "question", "answer")
                base = view
                if "preset" in texts:
                    base = presets[require_known(texts.pop("preset"), presets, "a preset")].view
                lesson.append(LessonStep(view=base.changed(model, changes), **texts))
    return {"view": view, "sweep": sweep, "presets": MappingProxyType(presets), "lesson": tuple(lesson)}


def _split(table: Any, *prose: str) -> tuple[dict[str, Any], dict[str, Any]]:
    table = read_table(table, (*prose, *View.__dataclass_fields__))
    return read_texts(table, *prose), {key: value for key, value in table.items() if key not in prose}
