"""The header and the sidebar: the model, its presets and sliders, and the settings that are folded away."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

from ...models.core.network import GRAPHS
from ...models.formulas.expression import Number, names_in
from ...models.formulas.latex import name_to_text
from ...models.formulas.printing import to_text
from ...models.presentation.panes import PANES
from ...models.presentation.view import MAX_EFFORT
from ...models.reading.fields import Range
from ..dom import (
    Action,
    Memo,
    Node,
    button,
    field,
    flattened,
    h,
    icon,
    icon_button,
    options,
    picker,
    problem,
    select,
    text_box,
    typeset,
)
from ..panes.registry import ALL_PANES, TABS
from ..pictures.abilities import has_census, is_continuous
from ..pictures.population import has_runs, shows_runs
from ..state import PageState

OWN_MODEL = "*"
_LEAST_SLIDER_STEPS = 150  # about one for each pixel
_USUAL_DIGITS = 7  # fit the box beside a slider, which grows for a longer value
_MOST_DIGITS = 13
_ROUNDING = 1e-9  # of a slider's step


def _tool(name: str, text: str, action: Action) -> Node:
    return h(f"button.{name}-tool", icon(name), h("span.words", text), on=action, aria_label=text, title=text)


def _tab(state: PageState, name: str) -> Node:
    pane = ALL_PANES[name]
    if state.compact:
        text = pane.short_title or pane.title
        selected = name in state.visible
    else:
        text = "Overview" if name == TABS[0] else pane.title
        selected = name == state.tab
    return button(text, ("tab", name), role="tab", aria_selected=str(selected).lower(), key=name)


def _featured_panes(state: PageState) -> Node:
    titles = {name: ALL_PANES[name].title for name in PANES}
    first, second, *_ = (*state.view.panes, "")
    return h(
        "div.row.grow",
        select("First pane", titles, first, ("feature", 0)),
        not state.compact and select("Second pane", {"": "nothing else", **titles}, second, ("feature", 1)),
    )


def header(state: PageState) -> list[Node]:
    brand = h("h1.brand", icon("logo"), h("span", "Epiphase"))
    theme = icon_button("theme", "Dark theme", ("theme",), pressed=state.dark)
    if state.presenting:
        return [brand, _featured_panes(state), theme, button("Leave", ("present",))]
    return flattened(
        [
            brand,
            h("nav", (_tab(state, name) for name in state.tabs), role="tablist", aria_label="Panes"),
            _tool("gallery", "Gallery", ("dialog", "gallery")),
            state.base.lesson and _tool("lesson", "Lesson", ("lesson", 0)),
            state.library.own_models and _tool("edit", "Edit model", ("editor",)),
            _tool("share", "Share", ("dialog", "share")),
            not state.compact and _tool("present", "Present", ("present",)),
            theme,
        ]
    )


def _model_list(state: PageState) -> Node:
    offered = state.library.offers(state.base)
    own = state.own_model if offered else state.base
    groups = [] if own is None else [h("optgroup", options({OWN_MODEL: own.title}), label="Your own")]
    for group, models in itertools.groupby(state.library.models.values(), lambda model: model.group or "Your models"):
        groups.append(h("optgroup", options({model.name: model.title for model in models}), label=group))
    value = state.base.name if offered else OWN_MODEL
    return picker("Model", groups, value, state.base.title, ("model",), "model")


def choice(state: PageState) -> list[Node]:
    base = state.base
    titles = {"": "Opening view", **{name: preset.title for name, preset in base.presets.items()}}
    presets = h(
        "div.row",
        select("Preset", titles, state.preset, ("preset",), "grow"),
        button("Reset", ("preset", state.preset)),
    )
    words = base.presets[state.preset].caption if state.preset else base.about
    notes = [h("p.about.remark", note, role="note") for note in base.notes]
    return [_model_list(state), presets, h("p.about.not-presented", typeset(words)), *notes]


def spoken_equations(state: PageState) -> list[Node]:
    """The equations as text for screen readers, to which the typeset ones are mere pictures."""
    model = state.base
    left = "d{}/dt" if is_continuous(model) else "next {}"
    lines = [f"{left.format(name)} = {to_text(right)}" for name, right in model.equations.items()]
    lines += [f"{name} = {to_text(entry.expression)}" for name, entry in model.definitions.items()]
    return [h("p", line) for line in lines]


def _slider_steps(span: Range, value: float) -> dict[str, str]:
    """Round steps and ends that cover the range, and the value too if it was typed beyond that."""
    step = 10.0 ** math.floor(math.log10((span[1] - span[0]) / _LEAST_SLIDER_STEPS))
    low = math.ceil(min(span[0], value) / step - _ROUNDING) * step
    high = math.floor(max(span[1], value) / step + _ROUNDING) * step
    return {"min": f"{low:.12g}", "max": f"{high:.12g}", "step": f"{step:g}"}


def _slider(state: PageState, name: str, playing: bool) -> Node:
    parameter = state.base.parameters[name]
    value = state.model.params[name]
    control = f"parameters.{name}"
    leaders = [] if isinstance(parameter.expression, Number) else names_in(parameter.expression)
    remarks = [parameter.about] if parameter.about else []
    release = None
    if leaders and name in state.view.parameters:
        release = icon_button("undo", f"Let {name} follow again", ("type", control, ""))
    elif leaders:
        remarks.insert(0, f"follows {', '.join(map(name_to_text, leaders))}")
    play = icon_button("pause" if playing else "play", f"Play {name}", ("play", name), pressed=playing)
    text = state.typed.get(control, f"{value:.7g}")
    steps = _slider_steps(parameter.range, value)
    return h(
        "div.slider",
        h("p.name", h("b", typeset(name_to_text(name))), h("span", typeset("; ".join(remarks)))),
        h("input", type="range", **steps, value=value, on=("set", control), aria_label=name),
        h("span.row", release, play),
        text_box(f"{name} value", text, ("type", control), invalid=control in state.problems),
        problem(state.problems.get(control, "")),
        key=name,
        style=f"--digits:{min(len(text), _MOST_DIGITS)}" if len(text) > _USUAL_DIGITS else None,
    )


def sliders(state: PageState, playing: str, memo: Memo) -> list[Node]:
    """`playing` is the parameter that is being animated, if any is."""
    messages = dict(state.problems), dict(state.typed)

    def slider(name: str) -> Node:
        shows = (state.base, state.model.params[name], name in state.view.parameters, playing, messages)
        return memo(f"slider {name}", shows, lambda: _slider(state, name, playing == name))

    return flattened(
        [
            h("div.sliders", map(slider, state.base.parameters)),
            _network(state),
            _population(state) if has_runs(state.model) else (),
        ]
    )


def labelled_box(state: PageState, label: str, control: str, value: str, **attributes: Any) -> Node:
    text = state.typed.get(control, value)
    box = text_box(label, text, ("type", control), invalid=control in state.problems, **attributes)
    return field(label, box, state.problems.get(control, ""))


def _network(state: PageState) -> Iterator[Node]:
    if network := state.model.network:
        graphs = select("Contact graph", GRAPHS, network.graph, ("set", "network.graph"))
        yield field("Contact graph", graphs, state.problems.get("network.graph", ""))
        for key, label in (("size", "Individuals"), ("degree", "Mean degree"), ("seed", "Seed")):
            yield labelled_box(state, label, f"network.{key}", str(getattr(network, key)))


def _population(state: PageState) -> Iterator[Node]:
    chosen = state.view.chance
    people = "" if chosen.population is None else f"{chosen.population:,}"
    yield labelled_box(state, "Population", "chance.population", people, placeholder="infinite")
    if shows_runs(state.model, state.view) and has_census(state.model):
        horizon = "" if chosen.horizon is None else f"{chosen.horizon:g}"
        label = f"Within ({state.model.time_unit or 't'})"
        yield labelled_box(state, label, "chance.horizon", horizon, placeholder="automatic")


def settings(state: PageState) -> list[Node]:
    model = state.model
    doublings = (2**k for k in range(MAX_EFFORT.bit_length()))
    efforts = {effort: f"{effort}×" for effort in sorted({*doublings, state.view.effort})}
    fields = [field("Length of runs", select("Length of runs", efforts, state.view.effort, ("set", "effort")))]
    if is_continuous(model):
        step = f"{model.step:g}" if model.step else ""
        fields.append(labelled_box(state, "Largest step", "step", step, placeholder="automatic"))
    if model.prevalence and has_census(model) and not has_runs(model):  # for the table's warning alone
        fields += _population(state)
    for name, value in model.start.items():
        fields.append(labelled_box(state, f"Start of {name_to_text(name)}", f"start.{name}", f"{value:.7g}"))
    return [h("details.not-presented", h("summary", "Numerical settings"), h("div", fields))]


def notices(state: PageState) -> list[Node]:
    nodes = []
    if lines := [*state.notices, *filter(None, [state.problems.get("page")])]:
        words = h("div.grow", (h("p", line) for line in lines))
        nodes.append(h("div.notice", words, icon_button("close", "Dismiss", ("dismiss",)), role="alert"))
    if state.lesson_step is not None:
        nodes.append(_lesson(state, state.lesson_step))
    return nodes


def _lesson(state: PageState, index: int) -> Node:
    steps = state.base.lesson
    step = steps[index]
    title = h("b", typeset(f"{index + 1} of {len(steps)}. {step.title}. "))
    question = step.question and h("details", h("summary", typeset(step.question)), h("p", typeset(step.answer)))
    words = h("div.words", h("p", title, typeset(step.text)), question, key=f"step {index}", tabindex=0)
    moves = h(
        "div.row",
        button("Back", ("lesson", index - 1), disabled=index == 0),
        button("Next", ("lesson", index + 1), "primary", disabled=index + 1 == len(steps)),
        icon_button("close", "End the lesson", ("end_lesson",)),
    )
    return h("section.lesson", words, moves, aria_label="Lesson", aria_live="polite")
