"""What a model file states: its names and formulas, their values, and what depends on what."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import require_known
from ..formulas.evaluate import Values, evaluate
from ..formulas.expression import TIME, Expression, Name, Number, names_in
from .network import Network
from .parts import Constraint, ModelEvent, Transition, Variable


def _nothing() -> Mapping[str, Any]:
    return MappingProxyType({})


@dataclass(frozen=True, eq=False, repr=False)
class Mathematics:
    """The data of a `Model`, which documents it, and the methods that only read it."""

    name: str
    text: str
    kind: str
    parameters: Mapping[str, Variable]
    states: Mapping[str, Variable]
    definitions: Mapping[str, Variable]
    equations: Mapping[str, Expression]
    constraints: tuple[Constraint, ...]
    order: tuple[str, ...]  # every name, after those that its expression uses
    forcing: Expression | None
    step: float | None
    title: str = ""
    about: str = ""
    source: str = ""
    group: str = ""
    time_unit: str = ""
    prevalence: str | None = None
    population: str | None = None
    pattern: str | None = None
    network: Network | None = None
    overrides: Mapping[str, float] = field(default_factory=_nothing)
    start_overrides: Mapping[str, float] = field(default_factory=_nothing)
    extras: Mapping[str, Any] = field(default_factory=_nothing)
    memo: dict[Any, Any] = field(default_factory=dict)  # what follows from the structure alone; copies share it
    infected: tuple[str, ...] = ()
    infections: Mapping[str, Expression] = field(default_factory=_nothing)
    transitions: Mapping[str, Transition] = field(default_factory=_nothing)
    written_equations: Mapping[str, Expression] = field(default_factory=_nothing)  # [equations], without transitions
    events: Mapping[str, ModelEvent] = field(default_factory=_nothing)
    notes: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    start_only: Mapping[str, Variable] = field(default_factory=_nothing)  # dropped names that starts still need
    start_limits: tuple[Constraint, ...] = ()  # those that name a dropped counter, and so bind starts only

    @cached_property
    def params(self) -> Mapping[str, float]:
        """Every parameter's current value."""
        values = self.resolve(wanted=self.parameters)
        return MappingProxyType({name: float(values[name]) for name in self.parameters})

    @cached_property
    def start(self) -> Mapping[str, float]:
        """The default start."""
        values = self.resolve(wanted=self.states)
        return MappingProxyType({name: float(values[name]) for name in self.states})

    @property
    def forcing_period(self) -> float | None:
        """The time after which the equations and the events repeat, or None."""
        return None if self.forcing is None else float(self.evaluate(self.forcing))

    @property
    def observables(self) -> tuple[str, ...]:
        """What can be plotted: the states, then the definitions."""
        return (*self.states, *self.definitions)

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        """Every name that a formula may use, but for the time."""
        couplings = self.network.couplings if self.network else {}
        return MappingProxyType({**self.parameters, **self.states, **self.definitions, **couplings, **self.start_only})

    @property
    def is_all_transitions(self) -> bool:
        """Whether transitions make up all of the equations, so that the model can be run by whole individuals."""
        stands_still = Number(0.0) if self.kind == "flow" else None
        return bool(self.transitions) and all(written == stands_still for written in self.written_equations.values())

    @property
    def dynamic_formulas(self) -> list[Expression]:
        """All that is evaluated along an orbit: the equations, the definitions, and what the events set."""
        changes = [formula for event in self.events.values() for formula in event.set.values()]
        return [*self.equations.values(), *map(Name, self.definitions), *changes]

    @property
    def uses_time(self) -> bool:
        """Whether t appears in the equations, the definitions or what the events set."""
        if "uses_time" not in self.memo:
            self.memo["uses_time"] = any(TIME in self.inputs_of(formula) for formula in self.dynamic_formulas)
        return self.memo["uses_time"]

    @property
    def is_timed(self) -> bool:
        """Whether the rules neither stay the same nor repeat, so that the long-run analyses do not apply."""
        return bool(self.why_timed)

    @property
    def why_timed(self) -> str:
        """The reason for `is_timed`, as a clause that can follow "because". It is empty if there is none."""
        for name, event in self.events.items():
            if event.when is not None:
                return f"the event {name} waits for a condition"
            if event.every is None:
                return f"the event {name} happens once, at a date"
            if parameters := [target for target in event.set if target in self.parameters]:
                return f"the event {name} changes the parameter {parameters[0]}"
        if self.forcing is None and (self.uses_time or self.events):
            return "the model uses t and has no forcing_period"
        return ""

    def resolve(self, given: Values | None = None, wanted: Iterable[str] | None = None) -> dict[str, Any]:
        """The values of the model's names. One that is neither given nor set follows its formula.

        Parameters
        ----------
        given : mapping, optional
            Numbers or arrays by name, which take the place of the model's own. The time ``t`` is 0 unless given.
        wanted : iterable of str, optional
            The names to compute. By default, all.

        Returns
        -------
        dict
            The wanted values, with those that were given, set or needed on the way.

        Examples
        --------
        >>> from epiphase.models import load_model
        >>> float(load_model("siv-treatment").resolve({"I": 0.25, "V": 0.5})["S"])
        0.25
        """
        values: dict[str, Any] = {TIME: 0.0, **self.overrides, **self.start_overrides, **(given or {})}
        needed = set(self.order if wanted is None else wanted)
        for name in reversed(self.order):
            if name in needed and name not in values:
                needed.update(self.uses[name])
        for name in self.order:
            if name in needed and name not in values:
                values[name] = evaluate(self.variables[name].expression, values)
        return values

    def evaluate(self, expression: Expression, given: Values | None = None) -> np.ndarray:
        """The value of one of the model's formulas.

        Parameters
        ----------
        expression : Expression
            The formula, such as an entry of `equations`.
        given : mapping, optional
            Numbers or arrays by name, as for `resolve`.

        Returns
        -------
        numpy.ndarray
            The value, broadcast over the given arrays. A condition gives 1 or 0.

        Examples
        --------
        >>> from epiphase.models import load_model
        >>> model = load_model("sir-logistic").with_params(r=2)
        >>> float(model.evaluate(model.equations["S"], {"S": 0.5, "I": 0}))
        0.5
        """
        return evaluate(expression, self.resolve(given, names_in(expression)))

    @property
    def uses(self) -> Mapping[str, list[str]]:
        """For each of `variables`, the names in its own formula."""
        if "uses" not in self.memo:
            self.memo["uses"] = {name: names_in(variable.expression) for name, variable in self.variables.items()}
        return self.memo["uses"]

    def inputs_of(self, expression: Expression) -> set[str]:
        """The parameters, states and time that a formula depends on, through any definitions.

        Parameters
        ----------
        expression : Expression
            One of the model's formulas.

        Returns
        -------
        set of str
            Their names. The time is ``t``.

        Examples
        --------
        >>> from epiphase.models import load_model
        >>> model = load_model("siv-treatment")
        >>> sorted(model.inputs_of(model.equations["V"]))
        ['I', 'V', 'alpha', 'delta']
        """
        inputs = set()
        seen = set(names_in(expression))
        pending = list(seen)
        while pending:
            name = pending.pop()
            if name in self.parameters or name in self.states or name not in self.uses:
                inputs.add(name)
            else:
                pending.extend(used for used in self.uses[name] if used not in seen)
                seen.update(self.uses[name])
        return inputs

    def varies(self, expression: Expression) -> bool:
        """Whether a formula depends on a state or on the time.

        Parameters
        ----------
        expression : Expression
            One of the model's formulas.

        Returns
        -------
        bool
            False if the parameters alone decide it.

        Examples
        --------
        >>> from epiphase.models import load_model
        >>> model = load_model("seirs-seasonal")
        >>> model.varies(model.definitions["beta"].expression), model.varies(model.forcing)
        (True, False)
        """
        return not self.inputs_of(expression) <= self.parameters.keys()

    def require_parameter(self, name: object) -> str:
        """Check that a name is a parameter's.

        Parameters
        ----------
        name : str
            The name. Any other raises a ModelError that suggests the nearest.

        Returns
        -------
        str
            The same name.

        Examples
        --------
        >>> from epiphase.models import load_model
        >>> load_model("sir-logistic").require_parameter("beta")
        'beta'
        """
        return require_known(name, self.parameters, "a parameter")

    def require_state(self, name: object) -> str:
        """Check that a name is a state's.

        Parameters
        ----------
        name : str
            The name. Any other raises a ModelError that suggests the nearest.

        Returns
        -------
        str
            The same name.

        Examples
        --------
        >>> from epiphase.models import load_model
        >>> load_model("sir-logistic").require_state("I")
        'I'
        """
        return require_known(name, self.states, "a state")

    def require_observable(self, name: object) -> str:
        """Check that a name is a state's or a definition's.

        Parameters
        ----------
        name : str
            The name. Any other raises a ModelError that suggests the nearest.

        Returns
        -------
        str
            The same name.

        Examples
        --------
        >>> from epiphase.models import load_model
        >>> load_model("influenza").require_observable("p")
        'p'
        """
        return require_known(name, self.observables, "a state or a definition")
