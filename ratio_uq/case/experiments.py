"""The equations of a case: one for each experiment, and one for the drawdown in each."""

from typing import Any, NamedTuple

import numpy as np

from ratio_uq.case.grammar import EQUATION_KEYS, Table
from ratio_uq.case.inputs import Inputs
from ratio_uq.case.keys import Case
from ratio_uq.case.pumping import Pumping
from ratio_uq.case.schema import suggestion
from ratio_uq.case.values import build_value
from ratio_uq.pde.darcy import darcy
from ratio_uq.pde.equation import Equation
from ratio_uq.pde.leakage import EVERYWHERE
from ratio_uq.pde.wells.well import Well

_BY_NAME = ("dirichlet", "neumann", "leaky")


class Solve(NamedTuple):
    """An equation of the case: that of an experiment's heads, or that of its drawdown."""

    experiment: str | None
    is_drawdown: bool = False

    @property
    def name(self) -> str:
        if self.is_drawdown:
            return "drawdown" if self.experiment is None else f"drawdown in {self.experiment}"
        if self.experiment is None:
            return "head"
        # The maps would take an equation of such a name for a drawdown.
        return (
            f"the experiment {self.experiment}" if self.experiment.startswith("drawdown") else self.experiment
        )


def solve_of(quantity: Table, inputs: Inputs) -> Solve | None:
    """The equation whose solution a line of [qoi] reads, if it reads one."""
    name, known = quantity.get("experiment"), inputs.experiments
    if name is not None and name not in known:
        raise ValueError(
            f"there is no experiment {name[:60]!r}; {suggestion(name, known) if known else 'the case has none'}"
        )
    if quantity.keys() & {"log_k", "unknown"}:
        return None
    if name is None and len(known) > 1:
        raise ValueError(f"it must name its experiment, one of {', '.join(known)[:200]}")
    return Solve(known[0] if name is None and known else name, "drawdown" in quantity)


def build_equations(case: Case, inputs: Inputs, solves: list[Solve]) -> dict[Solve, Equation]:
    _check_inside(inputs)
    with case.blame("[pde]"):
        shared = _arguments(case.pde, inputs)
    own = {}
    for name, table in case.experiments.items():
        with case.blame(f"[experiments.{name}]"):
            own[name] = _arguments(table, inputs)
    equations = {}
    for solve in solves:
        with case.blame(f"[experiments.{solve.experiment}]" if solve.experiment in own else "[pde]"):
            arguments = _overlaid(shared, own.get(solve.experiment or "", {}))
            if "dirichlet" not in arguments and not arguments.get("leaky"):
                raise ValueError("it needs 'dirichlet' or 'leaky', or the level of the head is not fixed")
            if solve.is_drawdown:
                equations[solve] = _drawdown(arguments, inputs, solve.experiment)
            else:
                equations[solve] = darcy(**arguments, wells=map(as_well, wells_of(inputs, solve.experiment)))
    return equations


def wells_of(inputs: Inputs, experiment: str | None) -> list[Pumping]:
    return [well for well in inputs.wells if well.experiment in (None, experiment)]


def as_well(well: Pumping) -> Well:
    return Well(well.x, well.rate, well.radius)


def _arguments(table: Table, inputs: Inputs) -> dict[str, Any]:
    """Those of `darcy` that the table states, but for the wells."""
    domain = inputs.domain
    arguments = {key: table[key] for key in EQUATION_KEYS if key in table and key != "wells"}
    for key in arguments.keys() & {"source", "thickness"}:
        arguments[key] = build_value(table[key], inputs)
    for key in arguments.keys() & {"dirichlet", "neumann"}:
        for name in table[key]:
            domain.check_boundary(name)
        arguments[key] = {name: build_value(spec, inputs, name) for name, spec in table[key].items()}
    if "leaky" in table:
        arguments["leaky"] = {}
        for name, leak in table["leaky"].items():
            check_part(name, inputs)
            part = None if name == EVERYWHERE else name
            arguments["leaky"][name] = tuple(
                build_value(leak[key], inputs, part) for key in ("leakance", "stage")
            )
    return arguments


def check_part(name: str, inputs: Inputs) -> None:
    """A leak or a flux belongs to a boundary, to a region or to the whole domain."""
    if name != EVERYWHERE and name not in inputs.domain.regions:
        inputs.domain.check_boundary(name)


def _overlaid(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """An experiment's condition on a part replaces the shared one there, of whichever kind that is."""
    replaced = {name for key in _BY_NAME for name in own.get(key, {})}
    arguments = shared | own
    for key in arguments.keys() & _BY_NAME:
        kept = {name: value for name, value in shared.get(key, {}).items() if name not in replaced}
        # The shared order settles which value holds where two boundaries meet.
        order = [*shared.get(key, {}), *own.get(key, {})]
        values = kept | own.get(key, {})
        arguments[key] = {name: values[name] for name in order if name in values}
    return arguments


def _drawdown(arguments: dict[str, Any], inputs: Inputs, experiment: str | None) -> Equation:
    """The equation is linear, so the fall of the head solves it with the rates reversed and all else zero."""
    wells = [as_well(w._replace(rate=-w.rate)) for w in inputs.wells if w.experiment == experiment]
    if not wells:
        raise ValueError(
            f"a drawdown needs wells{f' of the experiment {experiment!r}' if experiment else ''}"
        )
    return darcy(
        dirichlet=dict.fromkeys(arguments.get("dirichlet", {}), 0.0),
        leaky={name: (leakance, 0.0) for name, (leakance, _) in arguments.get("leaky", {}).items()},
        wells=wells,
        **{key: arguments[key] for key in ("thickness", "anisotropy", "angle") if key in arguments},
    )


def _check_inside(inputs: Inputs) -> None:
    if not inputs.wells:
        return
    inside = inputs.domain.level(0).locate(np.array([well.x for well in inputs.wells]))[2]
    if not inside.all():
        well, (low, high) = inputs.wells[inside.argmin()], inputs.domain.summary().bounds.tolist()
        raise ValueError(
            f"{well.source}: the well at {well.x} is outside the mesh, which spans {low} to {high}"
        )
