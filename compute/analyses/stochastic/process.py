"""A model made ready to run by whole individuals, and the reasons why a run can fail."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....models import Model, ModelError
from ....models.formulas.expression import Number
from ...common.execution import parallel_map, pause, spare_threads
from ...dynamics.cells import Cells
from ...dynamics.kinds import kind_of
from ...dynamics.schedule import dated_schedule
from ...kernels.flows.source import numbered_events
from ...kernels.lanes import aligned_vectors
from ...kernels.stochastic import driver, layout
from ...kernels.stochastic.draws import WORDS, streams_of
from ...kernels.stochastic.source import ProcessSource, infected_states
from ...kernels.store import compile_kernel
from ...kernels.vector import WIDTH

_ROUNDS = 1000  # between pauses: a few milliseconds
_MOST_RUNS_IN_BATCH = 256
_SAME_TIME = 1e-12  # relative; a sample this near an event is taken just after it
_MOST_EXACT = 200_000  # transitions in a run, which take about a millisecond one by one
_PILOT_SEED = 0


class Runs(NamedTuple):
    values: np.ndarray  # (observable, run, sample)
    fade_out: np.ndarray
    fired: np.ndarray  # the number of transitions in each run

    def joined(self, later: Runs) -> Runs:
        return Runs(
            values=np.concatenate([self.values, later.values], axis=1),
            fade_out=np.concatenate([self.fade_out, later.fade_out]),
            fired=np.concatenate([self.fired, later.fired]),
        )


def why_no_runs(model: Model) -> str:
    """Why a model cannot run by whole individuals, or nothing if it can."""
    example = 'such as infection = { from = "S", to = "I", rate = "beta*S*I/N" }'
    if not kind_of(model).is_continuous:
        return 'Stochastic runs need a flow written as transitions, and this is a map. Write it with kind = "flow".'
    if not model.transitions:
        return f"Stochastic runs need transitions, and this model has none. Write it under [transitions], {example}."
    if not model.is_all_transitions:
        written = ", ".join(name for name, formula in model.written_equations.items() if formula != Number(0.0))
        return (
            f"Stochastic runs need every change to be a transition, and [equations] also changes {written}."
            f" Move those terms to [transitions], {example}."
        )
    return ""


class Process:
    """A model's Markov jump process with `size` individuals for each unit, from t = 0, sampled at `times`."""

    def __init__(self, model: Model, size: float, times: np.ndarray):
        if reason := why_no_runs(model):
            raise ModelError(reason)
        self.model = model
        self.size = size
        self.times = times
        key = ("process", model.dropped)
        if key not in model.memo:
            source = ProcessSource(model)
            model.memo[key] = (source.text, source.rows)
        text, self.rows = model.memo[key]
        positions = {None: layout.OUTSIDE} | {name: k for k, name in enumerate(model.states)}
        stops, samples, events = self._stops()
        self._plan = layout.RunPlan(
            kernel=compile_kernel(text).address,
            may_leap=False,
            sources=np.array([positions[transition.source] for transition in model.transitions.values()], np.int64),
            targets=np.array([positions[transition.target] for transition in model.transitions.values()], np.int64),
            infected=np.array(infected_states(model), np.int64),
            parameters=np.array(list(model.params.values()), float),
            stops=stops,
            samples=samples,
            events=events,
        )

    def _stops(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `stops`, `samples` and `events` of the plan."""
        dates = np.empty(0)
        numbers = np.empty(0, np.int64)
        if self.model.events:
            schedule = dated_schedule(Cells(self.model), self.times[-1])
            is_event = (schedule.actions[0] != 0) & np.isfinite(schedule.stops[0])
            dates = schedule.stops[0, is_event]
            numbers = np.log2(schedule.actions[0, is_event]).astype(np.int64)
        latest_date = np.append(0.0, dates)[np.searchsorted(dates, self.times * (1 + _SAME_TIME), side="right")]
        stops = np.concatenate([dates, np.maximum(self.times, latest_date)])
        samples = np.concatenate([np.full(len(dates), -1), np.arange(len(self.times))])
        events = np.concatenate([numbers, np.full(len(self.times), -1)])
        order = np.argsort(stops, kind="stable")
        return stops[order], samples[order], events[order]

    def suitable_method(self, start: np.ndarray) -> str:
        """Exact steps if they are few enough, judged by the head count and by a few leaping runs of a fixed seed."""
        if start.sum() > _MOST_EXACT:
            return "leap"
        try:
            pilot = self.run(np.tile(start, (WIDTH, 1)), _PILOT_SEED, "leap")
        except ModelError:  # the user's own runs will say why, if they meet it too
            return "leap"
        return "leap" if pilot.fired.max() > _MOST_EXACT else "exact"

    def run(self, starts: np.ndarray, seed: int, method: str, first: int = 0) -> Runs:
        """A run from each of the `starts` (run, state), in individuals. They are numbered from `first`."""
        count = len(starts)
        plan = self._plan._replace(may_leap=method == "leap")
        values = np.empty((len(self.model.observables), count, len(self.times)))
        runs = Runs(values=values, fade_out=np.empty(count), fired=np.empty(count))
        length = int(np.clip(-(-count // spare_threads()), WIDTH, _MOST_RUNS_IN_BATCH))

        def run_batch(begin: int) -> None:
            own = slice(begin, begin + length)
            batch = self._batch(starts[own], seed, first + begin)
            while (status := driver.advance(self.rows, plan, batch, _ROUNDS)) == driver.GOING:
                pause(compiled=True)
            if status != driver.FINISHED:
                raise self._failure(status, batch)
            runs.values[:, own] = batch.values
            runs.fade_out[own] = batch.fade_out
            runs.fired[own] = batch.fired

        parallel_map(run_batch, range(0, count, length))
        return runs

    def _batch(self, starts: np.ndarray, seed: int, first: int) -> driver.Batch:
        work = aligned_vectors(1, self.rows.total)[0]
        work[:] = 0.0
        work[layout.SIZE] = self.size
        work[layout.RUN] = layout.NO_RUN
        return driver.Batch(
            starts=np.array(starts, dtype=float, order="C"),
            streams=streams_of(seed, first, len(starts)),
            values=np.empty((len(self.model.observables), len(starts), len(self.times))),
            fade_out=np.empty(len(starts)),
            fired=np.empty(len(starts)),
            work=work,
            words=np.zeros((WORDS + 1, WIDTH), np.uint64),
            draws=aligned_vectors(1, 2 * driver.MOST_STEPS)[0],
            critical=np.zeros(WIDTH, np.int64),
            progress=np.zeros(3, np.int64),
        )

    def _failure(self, status: int, batch: driver.Batch) -> ModelError:
        model = self.model
        _, lane, culprit = batch.progress
        column = batch.work[:, lane]
        states = zip(model.states, column[self.rows.now + 1 :] / self.size, strict=False)
        time = f"t = {column[self.rows.now]:.6g}"
        where = f"{time}, where " + ", ".join(f"{name} = {value:.6g}" for name, value in states)
        if status == driver.BAD_RATE:
            name = list(model.transitions)[culprit]
            rate = column[self.rows.rates + culprit] / self.size
            message = f"The rate of {name} is not a finite number at {where}. Guard its formula with where()."
            if rate < 0:
                message = (
                    f"The rate of {name} is negative ({rate:.3g}) at {where}. Individuals cannot move at a negative"
                    " rate: write a transition for each direction, or keep the rate at 0 or more with max(0, ...)."
                )
            return ModelError(message, path=("transitions", name, "rate"))
        if status == driver.BAD_EVENT:
            name = next(name for name, event in model.events.items() if event is numbered_events(model)[culprit])
            message = f"The event {name} would leave a negative or undefined count at {where}."
            return ModelError(f"{message} Limit what it takes with min() or max().", path=("events", name))
        if status == driver.TOO_MANY:
            name = list(model.states)[culprit]
            message = f"{name} passes {driver.MOST_INDIVIDUALS:.0e} individuals at {time}, which is too many to count."
            return ModelError(f"{message} Shorten the duration, or lower the size.")
        return ModelError(
            f"A run cannot get past {where}. Look for a rate without bound, or events that set each other off."
        )
