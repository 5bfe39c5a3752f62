"""Subscripts in labels. Unicode has few subscript letters, so a label says β_c and whoever draws it lowers the c."""

from __future__ import annotations

import re
from typing import NamedTuple

# One or two letters, perhaps with a bar or after a derivative's d, and a short subscript. So birth_rate stays as it is.
# A Greek letter may have two, as a rate between two classes does.
_SUBSCRIPTED = re.compile(
    r"(?<![\w\u0300-\u036f])(d?[^\W\d_]{1,2}[\u0300-\u036f]?\d?)"
    r"_((?:(?<=[α-ω]_)[^\W_]{1,12}_)?[^\W_]{1,12})(?!\w)"
)


class Run(NamedTuple):
    text: str
    lowered: bool


def runs_of(label: str) -> list[Run]:
    """A label cut into its ordinary parts and its subscripts, which take turns.

    >>> [tuple(run) for run in runs_of("β_c = 1")]
    [('β', False), ('c', True), (' = 1', False)]
    """
    runs = []
    position = 0
    for match in _SUBSCRIPTED.finditer(label):
        runs.append(Run(label[position : match.end(1)], lowered=False))
        runs.append(Run(match[2].replace("_", ","), lowered=True))
        position = match.end()
    return [*runs, Run(label[position:], lowered=False)]
