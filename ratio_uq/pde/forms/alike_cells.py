"""Which cells give a form the same element tensor, so that it need be assembled on only one of them."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import has_type

from ratio_uq.core.model import Array
from ratio_uq.linalg.lanes import Indices
from ratio_uq.mesh.level_mesh import LevelMesh
from ratio_uq.mesh.repeats import Repeats, repeats

_EVERY_REGION = 0  # tags start from 1


def alike_cells(form: ufl.Form, level: LevelMesh, ignored: Sequence[fem.Function]) -> Repeats | None:
    """For a form with `dx` and `ds`, where the `ignored` functions are the same on all cells."""
    inside, marks = ufl.Form(form.integrals_by_type("cell")), [np.empty((len(level.cells), 0))]
    if has_type(inside, ufl.classes.GeometricQuantity):
        return None
    for function in set(inside.coefficients()) - set(ignored):
        space = function.function_space
        if space.element.needs_dof_transformations:
            return None
        by_node = function.x.array.reshape(-1, space.dofmap.bs)
        marks.append(by_node[space.dofmap.list].reshape(len(level.cells), -1))
    if any(part.subdomain_id() != "everywhere" for part in inside.integrals()):
        marks.append(_regions(level)[:, None])
    if form.integrals_by_type("exterior_facet"):
        marks.append(_numbers_along_boundaries(level)[:, None])
    return repeats(level, np.hstack(marks))


def on_cells(form: ufl.Form, level: LevelMesh, cells: Indices) -> ufl.Form:
    """The form with its `dx` on these cells alone."""
    inside = form.integrals_by_type("cell")
    tags = {part.subdomain_id() for part in inside} - {"everywhere"}
    region = _regions(level)[cells] if tags else None
    subsets = [(_EVERY_REGION, cells), *((tag, cells[region == tag]) for tag in sorted(tags))]
    narrowed = [
        part.reconstruct(
            subdomain_id=part.subdomain_id() if part.subdomain_id() in tags else _EVERY_REGION,
            subdomain_data=subsets,
        )
        for part in inside
    ]
    return ufl.Form([*narrowed, *form.integrals_by_type("exterior_facet")])


def _regions(level: LevelMesh) -> Array:
    tags = np.zeros(len(level.cells))
    tags[level.cell_tags.indices] = level.cell_tags.values
    return tags


def _numbers_along_boundaries(level: LevelMesh) -> Array:
    """Each cell with an outer or a named facet has a number of its own, and the others have 0."""
    named, d = level.facet_tags.indices, level.shape.dimension
    cells_of = level.mesh.topology.connectivity(d - 1, d)
    counts = np.diff(cells_of.offsets)
    chosen = counts == 1
    chosen[named] = True
    cells, numbers = cells_of.array[np.repeat(chosen, counts)], np.zeros(len(level.cells))
    numbers[cells] = cells + 1
    return numbers
