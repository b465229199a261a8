"""Turn the tables of a case into the library's prior, quantities and model."""

from typing import Any

import numpy as np

from ratio_uq.case.experiments import Solve, as_well, build_equations, check_part, solve_of, wells_of
from ratio_uq.case.functions import Between
from ratio_uq.case.grammar import EQUATION_KEYS, Table
from ratio_uq.case.inputs import Inputs
from ratio_uq.case.keys import Case
from ratio_uq.case.schema import check_keys, suggestion
from ratio_uq.case.tables.wells import Wells
from ratio_uq.case.values import build_value
from ratio_uq.mesh.domain import Domain
from ratio_uq.pde.elliptic import EllipticModel
from ratio_uq.pde.quantities import Average, Derived, Flux, LogK, Point
from ratio_uq.pde.tracking.travel_time import TravelTime
from ratio_uq.priors.kernels import Exponential, Gaussian, Matern
from ratio_uq.priors.lognormal import Lognormal
from ratio_uq.priors.uniform import Uniform

# The class, the keys that it needs, and those that it may have.
_KERNELS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "exponential": (Exponential, ("length",), ("variance", "angle", "norm")),
    "matern": (Matern, ("length", "smoothness"), ("variance", "angle")),
    "gaussian": (Gaussian, ("length",), ("variance", "angle")),
}


def build_model(case: Case, inputs: Inputs) -> EllipticModel:
    """Only the equations that some quantity reads are solved."""
    with case.blame("[prior]"):
        prior = _prior(dict(case.prior), inputs)
    if not case.qoi:
        raise ValueError(f'{case.path}: [qoi] is empty; add a line such as outflow = {{ flux = "right" }}')
    for group in inputs.measurements:
        if group.wells:
            _check_inside(group.wells, inputs.domain)
    stated = [(f"{case.path}, qoi.{name}", table) for name, table in case.qoi.items()]
    stated += [(row.source, row.quantity) for group in inputs.measurements for row in group.rows]
    solves = [_blamed(source, solve_of, table, inputs) for source, table in stated]
    needed = list(dict.fromkeys(filter(None, solves))) or [Solve(next(iter(inputs.experiments), None))]
    needed.sort(key=lambda solve: solve.is_drawdown)  # maps show the first, which should be a head
    equations = build_equations(case, inputs, needed)
    is_named = len(equations) > 1 or needed[0].is_drawdown  # by its name, a map tells a drawdown from a head
    quantities = [
        _blamed(source, _quantity, table, inputs, solve, is_named)
        for (source, table), solve in zip(stated, solves, strict=True)
    ]
    equation: Any = (
        {solve.name: each for solve, each in equations.items()} if is_named else equations[needed[0]]
    )
    with case.blame("the model"):
        return EllipticModel(
            inputs.domain,
            prior,
            equation,
            observations=quantities[len(case.qoi) :],
            qoi=dict(zip(case.qoi, quantities, strict=False)),
            **{key: value for key, value in case.pde.items() if key not in EQUATION_KEYS},
        )


def _blamed(source: str, build: Any, *arguments: Any) -> Any:
    try:
        return build(*arguments)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _prior(table: Table, inputs: Inputs) -> Lognormal | Uniform:
    for key in table.keys() & {"mean", "variance"}:
        table[key] = build_value(table[key], inputs)
    if "basis" in table:
        if any(isinstance(item, dict) and "times" in item for item in table["basis"]):
            raise ValueError("times does not go with a basis, whose items have their own random factors")
        table["basis"] = [
            item if isinstance(item, str) else build_value(item, inputs) for item in table["basis"]
        ]
    if table.pop("kind", "lognormal") == "uniform":
        check_keys(table, "a uniform prior", ("basis", "scales", "mean"), ())
        return Uniform(**table)
    if "basis" in table:
        check_keys(table, "a basis", ("basis",), ("scales", "mean", "minimum"))
        return Lognormal(**table)
    name = table.pop("covariance")
    kernel, needed, optional = _KERNELS[name]
    general = ("terms", "fraction", "sampler", "mean", "minimum")
    check_keys(table, f"the {name} covariance", needed, (*optional, *general))
    parameters = {key: table.pop(key) for key in (*needed, *optional) if key in table}
    return Lognormal(kernel(**parameters), **table)


def _quantity(table: Table, inputs: Inputs, solve: Solve | None, is_named: bool) -> Any:
    for pair in (("average", "radius"), ("travel_time", "porosity")):
        if (pair[0] in table) != (pair[1] in table):
            raise ValueError(f"{pair[0]} and {pair[1]} go together")
    for key in table.keys() & {"to", "limit"} if "travel_time" not in table else ():
        raise ValueError(f"{key} goes with travel_time")
    options: dict[str, Any] = {"experiment": solve.name} if solve and is_named else {}
    quantity: Any
    if solve is None:
        quantity = LogK(table["log_k"]) if "log_k" in table else inputs.unknowns[table["unknown"]]
    elif "flux" in table:
        check_part(table["flux"], inputs)
        quantity = Flux(table["flux"], **options)
    elif "average" in table:
        quantity = Average(table["average"], table["radius"], **options)
    elif "travel_time" in table:
        options |= {"to": _destination(table.get("to"), inputs, solve), "limit": table.get("limit")}
        quantity = TravelTime(
            table["travel_time"], porosity=build_value(table["porosity"], inputs), **options
        )
    else:
        quantity = Point(table["drawdown" if solve.is_drawdown else "point"], **options)
    limits = {key: table[key] for key in ("above", "below") if key in table}
    return Derived(Between(**limits), quantity) if limits else quantity


def _destination(to: Any, inputs: Inputs, solve: Solve) -> Any:
    """Names of boundaries, regions and wells, or else the points of a fence."""
    if not to or not all(isinstance(item, str) for item in to):
        return to
    parts, wells = (*inputs.domain.boundaries, *inputs.domain.regions), wells_of(inputs, solve.experiment)
    found: list[Any] = []
    for name in to:
        named = [as_well(well) for well in wells if well.name == name]
        if named and name in parts:
            raise ValueError(f"{name!r} names both a well and a part of the mesh; rename one")
        if not named and name not in parts:
            known = [*parts, *(well.name for well in wells if well.name)]
            raise ValueError(f"to names no well, boundary or region: {name!r}; {suggestion(name, known)}")
        found += named or [name]
    return found[0] if len(found) == 1 else found


def _check_inside(wells: Wells, domain: Domain) -> None:
    outside = np.flatnonzero(~domain.level(0).locate(wells.points)[2])
    if outside.size:
        low, high = domain.summary().bounds.tolist()
        others = ", ".join(str(wells.lines[i]) for i in outside[1:10]) + " ..." * (outside.size > 10)
        raise ValueError(
            f"{wells.source(outside[0])}: the well at {wells.points[outside[0]].tolist()} is "
            f"outside the mesh, which spans {low} to {high}" + (f"; see also line {others}" if others else "")
        )
