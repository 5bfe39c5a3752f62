"""Remembering the defaults of Bokeh's properties, which halves the time for which a new page halts all others.

Bokeh works a default out and validates it each time an unset property is read, and it reads every property of a page's
models several times while the page opens.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import bokeh
from bokeh.core.property.descriptors import PropertyDescriptor

_IMMUTABLE = (type(None), bool, int, float, str)
_KNOWN_VERSIONS = ("3.9.", "3.10.")  # this reaches into Bokeh, so others keep their own way


@cache
def remember_defaults() -> None:
    """For the whole process. Only immutable defaults are shared, and a model with a theme is left alone."""
    if not bokeh.__version__.startswith(_KNOWN_VERSIONS):
        return
    work_out, check = PropertyDescriptor._get_default, PropertyDescriptor.has_unstable_default
    shared: dict[tuple[type, str], Any] = {}
    unstable: dict[tuple[type, str], bool] = {}

    def has_unstable_default(self: Any, model: Any) -> bool:
        if (key := (type(model), self.name)) not in unstable:
            unstable[key] = check(self, model)
        return unstable[key]

    def get_default(self: Any, model: Any) -> Any:
        if vars(model).get("__themed_values__"):
            return work_out(self, model)
        if self.name in model._unstable_default_values:
            return model._unstable_default_values[self.name]
        if (key := (type(model), self.name)) in shared:
            return shared[key]
        value = work_out(self, model)
        if isinstance(value, _IMMUTABLE) and not has_unstable_default(self, model):
            shared[key] = value
        return value

    PropertyDescriptor._get_default, PropertyDescriptor.has_unstable_default = get_default, has_unstable_default
