"""A model's equations typeset, for the page and for notebooks."""

from __future__ import annotations

import re

from ..core.mathematics import Mathematics
from ..core.parts import ModelEvent
from ..formulas.expression import Call, Expression, Name, Number
from ..formulas.latex import name_to_latex, name_to_text, to_latex

_REDUCTION_SIGNS = {"product": r"\prod_{\text{neighbours}}", "sum": r"\sum_{\text{neighbours}}", "mean": r"\text{mean}"}
# Widths in letters, as typeset.
_SIGN_WIDTHS = {"mul": 0.6, "add": 2.5, "sub": 2.5, "or": 3}
_FUNCTION_WIDTH = 3
_FRACTION_SCALE = 0.8


def _size(expression: Expression) -> float:
    """Roughly how many letters wide an expression is when typeset."""
    if not isinstance(expression, Call):
        return len(name_to_text(expression.name)) if isinstance(expression, Name) else len(f"{expression.value:g}")
    sizes = list(map(_size, expression.args))
    if expression.op == "div":
        return max(sizes) * _FRACTION_SCALE
    return sum(sizes) + _SIGN_WIDTHS.get(expression.op, _FUNCTION_WIDTH)


def _equation(left: str, right: Expression, width: float) -> str:
    """A sum that is wider than `width` letters is broken between its terms, and so is a list of alternatives."""
    joints = ("or",) if isinstance(right, Call) and right.op == "or" else ("add", "sub")
    terms: list[tuple[str, Expression]] = []
    while isinstance(right, Call) and right.op in joints and _size(right) > width:
        terms.insert(0, (right.op, right.args[1]))
        right = right.args[0]
    if not terms:
        return f"{left} = {to_latex(right)}"
    text = f"{left} &= {to_latex(right)}"
    used = _size(right)
    for op, term in terms:
        term_width = _size(term) + _SIGN_WIDTHS[op]
        used += term_width
        if used > width:
            text += r"\\ &\quad"
            used = term_width
        text += to_latex(Call(op, (Number(0), term)))[1:]
    return rf"\begin{{aligned}}{text}\end{{aligned}}"


def equation_lines(model: Mathematics, width: float = 70) -> list[str]:
    """TeX for each equation, definition and event, in lines of about `width` letters."""
    left = r"\frac{{d{}}}{{dt}}" if model.kind == "flow" else "{{{}}}'"
    lines = [_equation(left.format(name_to_latex(name)), right, width) for name, right in model.equations.items()]
    lines += [_equation(name_to_latex(name), entry.expression, width) for name, entry in model.definitions.items()]
    lines += [line for event in model.events.values() for line in _event_lines(event)]
    if model.network:
        for name, entry in model.network.couplings.items():
            if sign := _REDUCTION_SIGNS.get(model.network.reductions[name]):
                lines.append(rf"{name_to_latex(name)} = {sign}\left({to_latex(entry.expression)}\right)")
    return lines


def _event_lines(event: ModelEvent) -> list[str]:
    if event.when is not None:
        timing = rf"\text{{when }} {to_latex(event.when)}"
    elif event.every is not None:
        timing = rf"\text{{every }} {to_latex(event.every)}"
        if event.at is not None:
            timing += rf"\text{{ from }} t = {to_latex(event.at)}"
    else:
        assert event.at is not None
        timing = rf"\text{{at }} t = {to_latex(event.at)}"
    return [rf"{name_to_latex(name)} \to {to_latex(value)} \quad {timing}" for name, value in event.set.items()]


def _literal(text: str) -> str:
    """Text that neither Markdown nor HTML reads as markup."""
    return re.sub(r"[^\w .,;]|_", lambda match: f"&#{ord(match[0])};", text)


def model_markdown(model: Mathematics) -> str:
    rows = [
        f"| {_literal(name)} | {value:g} | {_literal(model.parameters[name].about)} |"
        for name, value in model.params.items()
    ]
    table = "\n".join(["| Parameter | Value | Meaning |", "|---|---|---|", *rows]) if rows else ""
    equations = [f"$${line}$$" for line in equation_lines(model)]
    return "\n\n".join([f"**{_literal(model.title)}** ({model.kind})", *equations, table, _literal(model.source)])
