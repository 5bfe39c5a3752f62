"""A model's equations typeset, for the page and for notebooks."""

from __future__ import annotations

import re

from .latex import name_to_latex, to_latex
from .model import Model

_REDUCTION_SIGNS = {"product": r"\prod_{\text{neighbours}}", "sum": r"\sum_{\text{neighbours}}", "mean": r"\text{mean}"}


def equation_lines(model: Model) -> list[str]:
    """TeX for each equation, then for each definition."""
    left = r"\frac{{d{}}}{{dt}}" if model.kind == "flow" else "{{{}}}'"
    lines = [f"{left.format(name_to_latex(name))} = {to_latex(rhs)}" for name, rhs in model.equations.items()]
    lines += [f"{name_to_latex(name)} = {to_latex(entry.expression)}" for name, entry in model.definitions.items()]
    if model.network:
        for name, entry in model.network.couplings.items():
            if sign := _REDUCTION_SIGNS.get(model.network.reductions[name]):
                lines.append(rf"{name_to_latex(name)} = {sign}\left({to_latex(entry.expression)}\right)")
    return lines


def _literal(text: str) -> str:
    """Text that neither Markdown nor HTML reads as markup."""
    return re.sub(r"[^\w .,;]|_", lambda match: f"&#{ord(match[0])};", text)


def model_markdown(model: Model) -> str:
    rows = [
        f"| {_literal(name)} | {value:g} | {_literal(model.parameters[name].about)} |"
        for name, value in model.params.items()
    ]
    table = "\n".join(["| Parameter | Value | Meaning |", "|---|---|---|", *rows]) if rows else ""
    equations = [f"$${line}$$" for line in equation_lines(model)]
    return "\n\n".join([f"**{_literal(model.title)}** ({model.kind})", *equations, table, _literal(model.source)])
