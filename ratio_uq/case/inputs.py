"""Everything that a case reads from files, as plain data that one rank can send to the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ratio_uq.case.grammar import Table
from ratio_uq.case.keys import Case
from ratio_uq.case.measurements import Measurements, joint_data, noise_notes, read_measurements
from ratio_uq.case.mesh import build_domain
from ratio_uq.case.pumping import Pumping, experiment_names, read_pumping, table_options
from ratio_uq.case.schema import Function, Reference
from ratio_uq.case.tables.wells import PLAIN, Wells, read_wells
from ratio_uq.core.likelihood import Data
from ratio_uq.core.unknown import Uncertain, Unknown
from ratio_uq.mesh.domain import Domain
from ratio_uq.mesh.gis.raster import Raster


@dataclass(frozen=True)
class Inputs:
    """`files` holds the raster or the table of points of each function, by its `where`.

    The parts share the `unknowns`, each of which is one object, so they must be sent together.
    """

    domain: Domain
    unknowns: dict[str, Unknown]
    wells: list[Pumping]
    experiments: tuple[str, ...]
    measurements: list[Measurements]
    data: Data | None
    files: dict[str, Raster | Wells]
    notes: list[str]


def read_inputs(case: Case) -> Inputs:
    unknowns = _unknowns(case)
    # A mesh tells which coordinates the tables have, but an outline is meshed around the tables' wells.
    domain = None if "outline" in case.mesh else build_domain(case)
    axes = domain.axes if domain else ("x", "y")
    wells = read_pumping(case, axes, unknowns)
    experiments = experiment_names(case, wells)
    groups = read_measurements(case, axes, bool(experiments))
    if domain is None:
        domain = _meshed_around(case, wells, groups)
    files = {}
    for function in _all(Function, [case.prior, case.pde, case.experiments, case.qoi, case.observations]):
        with case.blame(function.where):
            if "raster" in function:
                files[function.where] = _raster(case, function)
            elif "points" in function:
                path = case.resolve(function["points"])
                files[function.where] = read_wells(path, axes, **table_options(function), layout=PLAIN)
    notes = noise_notes(case, groups)
    rates = [_median(well.rate) for well in wells]
    if any(rates) and min(rates) >= 0:
        notes.append("every well has a positive rate, and so adds water; pumping has a negative one")
    return Inputs(
        domain, unknowns, wells, experiments, groups, joint_data(case, groups, unknowns), files, notes
    )


def _meshed_around(case: Case, wells: list[Pumping], groups: list[Measurements]) -> Domain:
    pumped = [well.x for well in wells]
    observed = [point for group in groups if group.wells for point in group.wells.points.tolist()]
    try:
        return build_domain(case, {"wells": np.array(pumped), "observations": np.array(observed)})
    except ValueError:
        if not pumped and not observed:
            raise
        # The mesher knows a well only as a point. Making the model refuses one that is outside by its line.
        domain = build_domain(case)
        if domain.level(0).locate(np.array(pumped + observed))[2].all():
            raise
        return domain


def _median(rate: float | Uncertain) -> float:
    """Of a number, or of a number times an unknown."""
    if not isinstance(rate, Uncertain):
        return rate
    return sum(term.factor * math.prod(each.median for each in term.unknowns) for term in rate.terms)


def _unknowns(case: Case) -> dict[str, Unknown]:
    acting = list(_all(Reference, [case.prior, case.pde, case.experiments, case.noise]))
    quantities = [*case.qoi.values(), *case.observations]
    acting += _all(Reference, [quantity.get("porosity") for quantity in quantities])
    for used in [*acting, *_all(Reference, quantities)]:
        if used not in case.unknowns:
            known = ", ".join(case.unknowns) or "none"
            raise ValueError(
                f"{case.path}: {used.where} must be {used.otherwise}the name of one of the [unknowns], "
                f"not {used[:60]!r}; it has {known}"
            )
    unknowns = {}
    for name, table in case.unknowns.items():
        with case.blame(f"unknowns.{name}"):
            if name not in acting:
                raise ValueError(f'it has no effect; put it in place of a number, as in source = "{name}"')
            unknowns[name] = Unknown(**table)
    return unknowns


def _all[T](kind: type[T], item: Any) -> Iterator[T]:
    """The items of this kind, however deep in tables and lists."""
    if isinstance(item, kind):
        yield item
    if isinstance(item, dict | list):
        for part in item.values() if isinstance(item, dict) else item:
            yield from _all(kind, part)


def _raster(case: Case, function: Table) -> Any:
    options = {key: function[key] for key in ("band", "planar") if key in function}
    raster = Raster(case.resolve(function["raster"]), **options)
    raster = raster.filled(function["fill"]) if "fill" in function else raster
    return raster.log() if function.get("log") else raster
