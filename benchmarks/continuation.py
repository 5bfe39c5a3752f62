"""Limit cycles beside AUTO-07p, which is Debian's `auto-07p` with `gfortran`. Compiling counts on neither side.

AUTO is run as its manual runs it, from its Python interface, and is told every start, step size and restart that it
needs to cover the branches which Epiphase finds from the range alone. It keeps orbits at its events only.
"""

import contextlib
import gc
import importlib
import io
import os
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from epiphase import compute
from epiphase.models import Model, load_model, parse_model

from .timing import Row, duration, in_turns, threads, within

_AUTO = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))
_AGREEMENT = 1e-6
_FORTRAN = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  integer :: ndim, icp(*), ijac
  double precision :: u(ndim), par(*), f(ndim), dfdu(ndim, *), dfdp(ndim, *)
  {equations}
end
subroutine stpnt(ndim, u, par, t)
  integer :: ndim
  double precision :: u(ndim), par(*), t
end
subroutine bcnd
end
subroutine icnd
end
subroutine fopt
end
subroutine pvls
end
"""
_COMMON = {"NCOL": 4, "IAD": 3, "ISP": 2, "ILP": 1, "NMX": 2000, "NPR": 2000, "IID": 0, "JAC": 0, "IADS": 1}
_TOLERANCES = {"EPSL": 1e-8, "EPSU": 1e-8, "EPSS": 1e-6, "DSMIN": 1e-5}
_EQUILIBRIA = {"IPS": 1, "ICP": [1]}
_CYCLES = {"IPS": 2, "ICP": [1, 11]}
_KINDS = {
    "fold": "LP",
    "hopf": "HB",
    "cycle-fold": "LP",
    "cycle-branch": "BP",
    "cycle-flip": "PD",
    "torus": "TR",
    "homoclinic": "UZ",
}


class Case(NamedTuple):
    name: str
    model: Model
    span: tuple[str, float, float]
    equations: list[str]
    script: Callable[[Callable[..., Any]], list[Any]]  # AUTO's result for each branch, given its `run`


def _circuit_script(run: Callable[..., Any]) -> list[Any]:
    nu = -0.6499
    x = np.sqrt(-(0.5 + nu) / (0.328578 + 0.933578))
    starts = [{1: side * x, 2: 0.0, 3: side * (0.5 * x + 0.933578 * x**3)} for side in (0, 1, -1)]
    equilibria = [run(U=start, PAR={1: nu}, DS=0.001, DSMAX=0.002, **_EQUILIBRIA) for start in starts]
    cycles = {**_CYCLES, "NTST": 20, "DSMAX": 0.01}  # at twice this step, it misses the flips
    symmetric = run(equilibria[0]("HB1"), DS=0.005, **cycles)
    mirrored = [run(symmetric("BP1"), ISW=-1, DS=step, **cycles) for step in (0.005, -0.005)]
    return [*equilibria, symmetric, *mirrored, run(dat="orbit", PAR={1: nu}, DS=0.005, **cycles)]


def _waves_script(run: Callable[..., Any]) -> list[Any]:
    recruitment = 10.99
    infected = (recruitment + np.sqrt(recruitment**2 - 86.4)) / 10.8
    starts = [{1: 0.0, 2: 0.0}, {1: infected, 2: 3.6 * infected}]
    equilibria = [run(U=start, PAR={1: recruitment}, DS=-0.01, DSMAX=0.05, **_EQUILIBRIA) for start in starts]
    return [*equilibria, run(equilibria[1]("HB1"), NTST=40, DS=0.02, DSMAX=0.5, UZSTOP={11: 40}, **_CYCLES)]


def _cases() -> list[Case]:
    circuit = parse_model("""
        kind = "flow"
        parameters = { nu = -0.6 }
        states = { x = 0.1, y = 0, z = 0 }
        definitions = { diode = "0.933578*(y - x)^3" }
        [equations]
        x = "(0.5*y - (0.5 + nu)*x - 0.328578*x^3 + diode)/0.6"
        y = "0.5*x + 0.1*y - z - diode"
        z = "y"
    """)
    return [
        Case(
            name="A circuit's cycles, with branch switching",
            model=circuit,
            span=("nu", -0.65, -0.55),
            equations=[
                "f(3) = 0.933578d0*(u(2) - u(1))**3",
                "f(1) = (0.5d0*u(2) - (0.5d0 + par(1))*u(1) - 0.328578d0*u(1)**3 + f(3))/0.6d0",
                "f(2) = 0.5d0*u(1) + 0.1d0*u(2) - u(3) - f(3)",
                "f(3) = u(2)",
            ],
            script=_circuit_script,
        ),
        Case(
            name="Ruan and Wang's cycles, to the homoclinic orbit",
            model=load_model("classic-waves"),
            span=("A", 9, 11),
            equations=[
                "f(1) = u(1)**2*(par(1) - u(1) - u(2))/(1 + 0.2d0*u(1)**2) - 4*u(1)",
                "f(2) = 3.6d0*u(1) - u(2)",
            ],
            script=_waves_script,
        ),
    ]


def _write_unborn_cycle(result: Any) -> None:
    """AUTO cannot find a cycle that has no Hopf point, so it is handed the first of any such branch."""
    for branch in result.branches:
        if branch.of_limit_cycles and set(branch.ends) == {"left the range"}:
            cycle = branch.data.isel(step=int(branch.data["parameter"].values.argmin()))
            columns = np.column_stack([cycle[name] for name in ("t", "x", "y", "z")])
            np.savetxt("orbit.dat", np.unique(columns, axis=0))


def _children_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _processor_time() -> float:
    return time.process_time() + _children_time()


def _compare(case: Case, auto: Any) -> Iterator[Row]:
    Path("model.f90").write_text(_FORTRAN.format(equations="\n  ".join(case.equations)))
    limits = {"NDIM": len(case.model.states), "RL0": case.span[1], "RL1": case.span[2]}

    def run(*origin: Any, **constants: Any) -> Any:
        if origin:
            return auto.run(*origin, **constants)
        return auto.run(e="model", IRS=0, ISW=1, **_COMMON, **_TOLERANCES, **limits, **constants)

    def by_auto() -> list[Any]:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return case.script(run)

    def by_us() -> Any:
        return compute.continuation(case.model, case.span, limit_cycles=True, doublings=0)

    _write_unborn_cycle(by_us())
    gc.freeze()  # AUTO collects garbage before each run, and must not pay for Epiphase's objects
    (ours, result), (theirs, diagrams) = in_turns(3, by_us, by_auto, clock=_processor_time)
    gc.unfreeze()
    yield within(f"{case.name}, against AUTO-07p", ours, theirs, 1)
    ((in_fortran, _),) = in_turns(1, by_auto, clock=_children_time)
    yield "AUTO's time in its Fortran alone", duration(in_fortran), "", True
    count = len(result.branches)
    yield "Its branches, and AUTO's", f"{count} and {len(diagrams)}", "equal", count == len(diagrams)

    def difference(event: Any) -> float:
        values = [point["PAR(1)"] for diagram in diagrams for point in diagram(_KINDS[event.kind])]
        return min(abs(event.value / value - 1) for value in values)

    worst = max(map(difference, result.events))
    yield (
        f"Its {len(result.events)} events, against AUTO's",
        f"within {worst:.1g}",
        f"≤ {_AGREEMENT:g}",
        worst <= _AGREEMENT,
    )


def run() -> Iterator[Row]:
    if not (shutil.which("gfortran") and (_AUTO / "python").is_dir()):
        yield "Limit cycles against AUTO-07p", "skipped: install auto-07p and gfortran", "", True
        return
    os.environ["AUTO_DIR"] = str(_AUTO)
    os.environ["OMP_NUM_THREADS"] = "1"
    sys.path.append(str(_AUTO / "python"))
    auto = importlib.import_module("auto")
    with threads(1):
        for case in _cases():
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                yield from _compare(case, auto)
