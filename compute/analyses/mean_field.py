"""The well-mixed model that a network is compared with."""

from __future__ import annotations

from ...models import Model, catalog, load_model
from ...models.errors import require_known


def mean_field_of(model: Model) -> Model | None:
    """The shipped model that a network is compared with, at the same parameters and start."""
    if not (model.network and model.network.mean_field):
        return None
    plain = load_model(require_known(model.network.mean_field, catalog(), "a shipped model"))
    plain = plain.with_params(**{name: value for name, value in model.params.items() if name in plain.parameters})
    return plain.with_start(**{name: value for name, value in model.start.items() if name in plain.states})
