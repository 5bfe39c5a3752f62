"""The model editor. A mistake keeps both the user's text and the last good model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from importlib import resources
from typing import NamedTuple

from ... import models
from ...compute.analyses.accuracy import checked_system
from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import Owner
from ...models import Model, ModelError, convert_equations, parse_model
from ...models.importing.sbml.conversion import is_xml
from ...models.importing.statements import looks_like_equations
from ...models.presentation.view import plain_view
from ...models.reading.loading import model_text
from ...models.reading.syntax import line_of
from ...models.reading.text import decode, tidy
from ..dom import Node, button, flattened, h, icon_button, problem, select
from ..limits import check_view
from ..state import PageState
from .feed import Feed

OWN_NAME = "my-model"
TEMPLATE = "*template"


def template() -> str:
    return (resources.files(models) / "template.toml").read_text(encoding="utf-8")


class _Outcome(NamedTuple):
    """What came of applying a text. `draft` is the text to show in its place, if it was uploaded or converted."""

    model: Model | None = None
    draft: str | None = None
    mistake: str = ""
    line: int = 0
    notes: tuple[str, ...] = ()


def _checked(text: str) -> Iterator[Stage[_Outcome]]:
    yield Stage(_check(text))


def _uploaded(content: str) -> Iterator[Stage[_Outcome]]:
    """`content` is in hexadecimal, as a recipe's arguments are text."""
    try:
        text, notes = decode(bytes.fromhex(content))
        text = tidy(text)
    except ModelError as error:
        yield Stage(_Outcome(mistake=str(error)))
        return
    outcome = _check(text)
    yield Stage(outcome._replace(draft=outcome.draft or text, notes=(*notes, *outcome.notes)))


def _check(typed: str) -> _Outcome:
    """The model once it has compiled and its step has passed, or else the mistake and its line."""
    outcome = _Outcome()
    text = typed
    try:
        typed = tidy(typed)
        text = model_text(typed).text
        if is_xml(typed):
            outcome = _Outcome(draft=text, notes=("Converted from SBML.",))
        elif looks_like_equations(text):
            conversion = convert_equations(text)
            text = conversion.text
            if conversion.missing_values:  # pictures of a stand-in would mislead
                mistake = f"{conversion.message} Then apply again."
                return _Outcome(
                    draft=text, mistake=mistake, line=line_of(text, ("parameters", conversion.missing_values[0])) or 0
                )
            outcome = _Outcome(draft=text, notes=(conversion.message,) if conversion.message else ())
        model = parse_model(text, OWN_NAME)
        check_view(model, plain_view(model))
        system = checked_system(model.view.apply(model))
        if not model.is_timed:  # that kernel knows t only through a forcing period
            system.structure.kernel(0)
    except ModelError as error:
        error.line = error.line or (line_of(text, ("step",)) if "step" in error.names else None)
        return outcome._replace(mistake=str(error), line=error.line or 0)
    return outcome._replace(model=model)


class Editor:
    def __init__(self, state: PageState, owner: Owner, wake: Callable[[], None]):
        self._state = state
        self.feed: Feed[_Outcome] = Feed(owner, wake)
        self._pending: Recipe[_Outcome] | None = None
        self._draft = ""
        self._revision = 0
        self._draft_of = ""
        self._outcome = _Outcome()

    def _put(self, text: str) -> None:
        self._draft = text
        self._revision += 1
        self._outcome = _Outcome()

    def toggle(self) -> None:
        self._require_permission()
        self._state.editing = not self._state.editing

    def _require_permission(self) -> None:
        if not self._state.library.own_models:
            raise ModelError("The model editor is turned off on this server.")

    def apply(self, text: str) -> None:
        self._require_permission()
        self._pending = Recipe(_checked, text)

    def start_from(self, name: str) -> None:
        if name:
            self._put(template() if name == TEMPLATE else self._state.library.named(name).text)
            self.apply(self._draft)

    def upload(self, content: bytes) -> None:
        self._require_permission()
        self._pending = Recipe(_uploaded, content.hex())

    def update(self) -> None:
        """Take in a checked model, and follow the page if it has moved to another."""
        self.feed.update(self._pending)
        outcome = _Outcome(mistake=self.feed.error) if self.feed.error else self.feed.result
        if outcome is not None:
            if outcome.draft is not None:
                self._put(outcome.draft)
            if outcome.model is not None:
                self._state.replace_model(outcome.model)
                self._draft_of = outcome.model.text
            self._outcome = outcome
            self._pending = None
            self.feed.clear()
        if self._state.editing and self._draft_of != self._state.base.text:
            self._draft_of = self._state.base.text
            self._put(self._draft_of)

    def nodes(self) -> list[Node]:
        if not self._revision:
            return []
        sources = {
            "": "Start from…",
            TEMPLATE: "A short template",
            **{name: model.title for name, model in self._state.library.models.items()},
        }
        upload = h(
            "label.button",
            "Upload",
            h(
                "input",
                type="file",
                accept=".toml,.txt,.xml,.sbml,.ode",
                on=("upload",),
                aria_label="Upload a model file",
            ),
        )
        code = h(
            "div.code",
            h("div.gutter", aria_hidden="true"),
            h(
                "textarea",
                draft=(self._revision, self._draft),
                on=("apply",),
                spellcheck="false",
                aria_label="Model text",
                id="model-text",
            ),
            self._outcome.line > 0 and h("i.culprit", style=f"--line-number:{self._outcome.line}"),
        )
        apply = button("Apply", ("apply",), "primary", data_sends="#model-text", title="Ctrl+Enter")
        remark = "Applied. Only this page and its link hold it." if self._outcome.model else ""
        status = h("span.muted.grow", "Compiling…" if self._pending else remark, role="status")
        return flattened(
            [
                h(
                    "div.row",
                    select("Start from", sources, "", ("start_from",), "grow"),
                    upload,
                    icon_button("close", "Close the editor", ("editor",)),
                ),
                code,
                h("div.row", apply, status, button("Save file", ("save_model",), data_sends="#model-text")),
                bool(self._outcome.notes) and h("p.muted", " ".join(self._outcome.notes), role="note"),
                problem(self._outcome.mistake),
            ]
        )
