"""Turn forms that are affine in p and in k into sparse tensors, by assembling them on unit vectors.

A tensor's axes are (row, dof of p, dof of k). The last two each end in one more index, for the constant one.
On discontinuous copies of the spaces no two cells share a dof, so one assembly probes all cells at once.
Of cells that are alike, only the first is assembled.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ratio_uq.core.model import Array
from ratio_uq.linalg.lanes import Indices
from ratio_uq.linalg.tensor import CellValues, Tensor
from ratio_uq.pde.forms.alike_cells import alike_cells, on_cells
from ratio_uq.pde.forms.jit import compile_form
from ratio_uq.pde.forms.problem import Problem
from ratio_uq.pde.forms.symbolic_forms import depends_on, is_affine, vanishes_without

type Cells = Indices | slice

_ALL = slice(None)
# Unit vectors this long drown the other terms, so that subtracting those costs no digits in any units.
_LARGE = 2.0**128
_ROUNDING = 1e-14
_RANDOM_NUMBERS = 4099  # of the check, after which they repeat; a prime, so as to fit no mesh
# Whether a term has p, and k, as a factor.
_NEITHER, _P_ALONE, _K_ALONE, _BOTH = (False, False), (True, False), (False, True), (True, True)


class _Probe(NamedTuple):
    """The local dofs of p and of k that are not zero. None stands for the constant one."""

    column: int | None
    factor: int | None


class NotBatchable(ValueError):
    """The batched solver cannot take this form. The message is the reason."""


class Extractor:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        variant = problem.space.functions.element.basix_element.lagrange_variant
        self._p = fem.Function(problem.space.mesh.discontinuous_space(problem.spaces.degree, variant))
        self._dofs = problem.space.functions.dofmap.list

    def obstacle(self, form: ufl.Form) -> str | None:
        """Why the form has no tensor, or None if it has."""
        if {part.integral_type() for part in form.integrals()} - {"cell", "exterior_facet"}:
            return "a form has integrals other than dx and ds"
        for function in (self._problem.k, self._problem.p):
            if not is_affine(form, function):
                return f"a form is not affine in {function.name}"
        return None

    def residual(self, action: ufl.Form | None, load: ufl.Form | None) -> Tensor:
        """The tensor of a(p, v) - L(v), with one row for each dof of v. One of the two may be missing."""
        problem = self._problem
        form = action if load is None else -load if action is None else action - load
        if reason := self.obstacle(form):
            raise NotBatchable(reason)
        form = ufl.replace(form, {problem.p: self._p, problem.v: ufl.TestFunction(self._p.function_space)})
        # An assembly is saved for each product of unit vectors that the forms cannot hold.
        absent = set() if action is not None and depends_on(action, problem.k) else {_BOTH}
        if action is None or vanishes_without(action, problem.k):
            absent.add(_P_ALONE)
        if load is None or not depends_on(load, problem.k):
            absent.add(_K_ALONE)
        if load is None:
            absent.add(_NEITHER)
        return self._probe(form, self._dofs, problem.space.size, absent)

    def functional(self, form: ufl.Form, row: int, rows: int) -> Tensor:
        """The tensor of a functional without an `obstacle`, as one row of several."""
        on_cell = ufl.TestFunction(self._problem.coefficient.cell_space)
        parts = ufl.replace(form, {self._problem.p: self._p}).integrals()
        by_cell = ufl.Form([part.reconstruct(integrand=part.integrand() * on_cell) for part in parts])
        return self._probe(by_cell, np.full((len(self._dofs), 1), row, dtype=np.int32), rows, set())

    def _probe(
        self, form: ufl.Form, rows: np.ndarray, row_count: int, absent: set[tuple[bool, bool]]
    ) -> Tensor:
        """`rows` has the row of each cell's local test functions."""
        p, k, mesh = self._p, self._problem.k, self._problem.space.mesh
        k_dofs = k.function_space.dofmap.list
        shape = row_count, self._problem.space.size + 1, len(k.x.array) + 1
        probes = [
            _Probe(column, factor)
            for column in (None, *range(self._dofs.shape[1]))
            for factor in (None, *range(k_dofs.shape[1]))
            if (column is not None, factor is not None) not in absent
        ]

        def tensor_of(values: Iterable[Array], cells: Cells, kinds: Indices | None = None) -> Tensor:
            own_rows = rows[cells]
            parts = (
                CellValues(
                    each,
                    _LARGE ** -((column is not None) + (factor is not None)),
                    own_rows,
                    shape[1] - 1 if column is None else self._dofs[cells, column],
                    shape[2] - 1 if factor is None else k_dofs[cells, factor],
                    kinds,
                )
                for each, (column, factor) in zip(values, probes, strict=True)
            )
            # Entries that vanish but for rounding would widen the stencil.
            return Tensor.of_cells(parts, len(probes) * own_rows.size, shape, _ROUNDING)

        alike = alike_cells(form, mesh, (p, k))
        cells = _ALL if alike is None else alike.first
        compiled = compile_form(on_cells(form, mesh, np.arange(len(rows), dtype=np.int32)[cells]))
        values: Iterable[Array] = _products(_OnUnitVectors(compiled, (p, k), cells), probes)
        values = values if alike is None else list(values)
        tensor = tensor_of(values, cells)
        self._check(tensor, compiled, rows[cells], cells)
        return tensor if alike is None else tensor_of(values, _ALL, alike.kind)

    def _check(self, tensor: Tensor, form: fem.Form, rows: np.ndarray, cells: Cells) -> None:
        """Compare with direct assembly at a random p and k."""
        random = np.random.default_rng(0)
        p, k = (np.resize(random.uniform(0.5, 1.5, _RANDOM_NUMBERS), size) for size in tensor.shape[1:])
        p[-1] = k[-1] = 1.0
        self._p.x.array[self._p.function_space.dofmap.list[cells]] = p[self._dofs[cells]]
        self._problem.k.x.array[:] = k[:-1]
        direct = np.bincount(rows.ravel(), _by_cell(form, cells).ravel(), tensor.shape[0])
        mapped, size = tensor.contracted(p, k)
        if not (abs(mapped - direct) <= 1e-10 * size + _ROUNDING * size.max()).all():
            raise NotBatchable("the sparse map of a form does not match its direct assembly")


def _products(assemble: "_OnUnitVectors", probes: Sequence[_Probe]) -> Iterator[Array]:
    """Each probe's assembly, less the terms that lack one of its unit vectors. Those probes come before it."""
    without_p: dict[int | None, Array] = {}
    without_k: dict[int | None, Array] = {}
    for column, factor in probes:
        values = assemble(column, factor)
        if column is None:
            without_p[factor] = values
        elif (known := without_p.get(factor, without_p.get(None))) is not None:
            values -= known
        if factor is None:
            without_k = {column: values}
        elif column in without_k:
            values = values - without_k[column]
        yield values


class _OnUnitVectors:
    """Assembles a form with each function zero but for one local dof in every cell, or None.

    It writes into the form's packed coefficients, since packing them takes as long as assembling.
    """

    def __init__(self, form: fem.Form, functions: Sequence[fem.Function], cells: Cells) -> None:
        self._form, self._packed, self._cells = form, fem.pack_coefficients(form), cells
        self._places, start = [range(0)] * len(functions), 0
        for coefficient in form._cpp_object.coefficients:
            place = range(start, start := start + coefficient.function_space.element.space_dimension)
            for index, function in enumerate(functions):
                if coefficient is function._cpp_object:
                    self._places[index] = place

    def __call__(self, *units: int | None) -> Array:
        for packed in self._packed.values():
            for place, unit in zip(self._places, units, strict=True):
                for local, column in enumerate(place if packed.size else ()):
                    packed[:, column] = _LARGE * (local == unit)
        return _by_cell(self._form, self._cells, self._packed)


def _by_cell(form: fem.Form, cells: Cells, packed: dict | None = None) -> Array:
    """Assemble a linear form on a discontinuous space, whose dofs go cell by cell, as (cells, local dofs)."""
    vector = np.zeros(form.function_spaces[0].dofmap.map().shape)
    fem.assemble_vector(vector.reshape(-1), form, coeffs=packed)
    return vector[cells]
