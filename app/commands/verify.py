"""Recompute the published numbers that model files record.

Exits with 1 if a number differs from its record with no reason given, or a misprint from its recorded correction.
"""

from __future__ import annotations

import argparse
import math
import textwrap
from collections import Counter
from typing import TYPE_CHECKING

from ...models import Model, ModelError, catalog, load_model

if TYPE_CHECKING:
    from ...compute.published.verification import Check

_HEADINGS = ("Value", "Published", "Recorded", "Computed", "Verdict")
_WIDTH = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="*", metavar="MODEL", help="shipped models or files (default: all shipped)")
    parser.add_argument("--markdown", action="store_true", help="print the tables as Markdown")


def run(args: argparse.Namespace) -> int:
    from ...compute.published.verification import FAILS, verify

    models = [load_model(source) for source in args.models or catalog()]
    if args.models and (empty := [model.name for model in models if not model.published]) and len(empty) == len(models):
        raise ModelError(f"There is nothing to verify in {', '.join(empty)}. Add a [[published]] table.")
    verdicts: Counter[str] = Counter()
    for model in models:
        if not model.published:
            continue
        table = _Report(model, args.markdown)
        table.open()
        for check in verify(model):
            table.add(check)
            verdicts[check.verdict] += 1
        table.close()
    counts = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common() if verdict != FAILS)
    print(
        f"{verdicts.total()} values, {verdicts[FAILS]} failed."
        + (f" {counts[0].upper()}{counts[1:]}." if counts else "")
    )
    return 1 if verdicts[FAILS] else 0


class _Report:
    """One model's rows, printed as they come. Reasons are numbered and follow the table, each once."""

    def __init__(self, model: Model, markdown: bool):
        self.model = model
        self.markdown = markdown
        self.width = max(len(value.what) for entry in model.published for value in entry.values)
        self.notes: dict[str, int] = {}

    def open(self) -> None:
        print(f"### `{self.model.name}`\n" if self.markdown else f"{self.model.name}: {self.model.title}")
        self._line(*_HEADINGS)
        if self.markdown:
            print("|---" * len(_HEADINGS) + "|")

    def add(self, check: Check) -> None:
        value = check.value
        figures = [figure for figure in (value.printed, value.recomputed) if figure is not None]
        reasons = [check.problem]
        if explained := value.misprint or value.difference:
            reasons.append(f"{value.source}: {explained}" if value.source else explained)
        if value.because:
            reasons.append(f"Within {min(figure.tolerance for figure in figures):g}: {value.because}")
        marks = "".join(f" [{self.notes.setdefault(text, len(self.notes) + 1)}]" for text in reasons if text)
        # One digit more than the record, so that the rounding can be seen.
        finest = min(figure.tolerance for figure in figures)
        self._line(
            value.what,
            value.printed.text if value.printed else "",
            value.recomputed.text if value.recomputed else "",
            _rounded(check.computed, finest),
            check.verdict + marks,
        )

    def close(self) -> None:
        print()
        for text, number in self.notes.items():
            lead = f"{number}. " if self.markdown else f"  [{number}] "
            print(textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead)))
        if self.notes:
            print()

    def _line(self, what: str, printed: str, recorded: str, computed: str, verdict: str) -> None:
        if self.markdown:
            print(f"| {what} | {printed} | {recorded} | {computed} | {verdict} |", flush=True)
        else:
            print(f"  {what:<{self.width}}  {printed:>12}  {recorded:>12}  {computed:>13}  {verdict}", flush=True)


def _rounded(number: float, tolerance: float) -> str:
    if not math.isfinite(number):
        return "none" if math.isnan(number) else str(number)
    digits = math.floor(math.log10(abs(number) or 1)) + 1 - math.floor(math.log10(tolerance))
    return f"{number:.{min(max(digits, 3), 15)}g}"
