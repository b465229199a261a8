"""The loop that a competent DOLFINx user writes, as the yardstick for speed. It uses nothing of ratio_uq.

One `LinearProblem` per mesh is reused, with the fastest of four solvers, and the field of a whole block of
samples is one dense matrix product. Run this file for the time per sample on the flow cell.
"""

import argparse
import itertools
import time

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import optimize, sparse
from threadpoolctl import threadpool_limits

# isort: split
# The wheels find their MPI library only if mpi4py has loaded it.
import dolfinx
import ufl
from dolfinx import fem, geometry
from dolfinx.fem.petsc import LinearProblem

type Array = NDArray[np.float64]

SOLVERS: dict[str, dict[str, object]] = {
    "gamg": {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-10},
    "mumps": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
    "cholesky": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"},
    "lu": {"ksp_type": "preonly", "pc_type": "lu"},
}
# PETSc's own factorisations take many seconds on larger 3D meshes, and lose there by far.
_MOST_NODES_FOR_PETSC_FACTORS_IN_3D = 20_000
_BLOCK = 64
_prefixes = (f"baseline{number}_" for number in itertools.count())


class PlainLoop:
    """-div(k grad p) = 0 with p = 1 where x1 is least and p = 0 where it is greatest, in the paper's scheme.

    `mesh` is a serial mesh of triangles or tetrahedra, and log k = modes @ xi, with one row of `modes`
    (nodes, terms) for each row of `mesh.geometry.x`. Observation i is the mean of p over `probes[i]`, of
    shape (m, points, d). `solver` is a key of `SOLVERS`; by default a trial picks the fastest, and
    `trials` has the seconds that each took per solve.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, modes: Array, probes: Array, solver: str | None = None
    ) -> None:
        space = fem.functionspace(mesh, ("Lagrange", 1))
        self._modes, self.terms = modes, modes.shape[1]
        self._node_of_dof = np.empty(len(modes), dtype=np.intp)
        self._node_of_dof[space.dofmap.list] = mesh.geometry.dofmaps[0]
        self._observe = _averaging_matrix(space, probes)
        self._k, self._p, weight = fem.Function(space), fem.Function(space), fem.Function(space)

        along = mesh.geometry.x[self._node_of_dof, 0]
        inlet, outlet = (np.flatnonzero(np.isclose(along, end)) for end in (along.min(), along.max()))
        weight.x.array[outlet] = 1.0
        self._conditions = [
            fem.dirichletbc(np.float64(value), dofs.astype(np.int32), space)
            for value, dofs in ((1.0, inlet), (0.0, outlet))
        ]
        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._forms = (
            self._k * ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx,
            fem.Constant(mesh, 0.0) * test * ufl.dx,
        )
        # Only the cells at the outlet contribute to the outflow.
        cells = np.flatnonzero(weight.x.array[space.dofmap.list].any(axis=1)).astype(np.int32)
        at_outlet = ufl.Measure("dx", domain=mesh, subdomain_data=[(1, cells)])(1)
        self._outflow = fem.form(-self._k * ufl.dot(ufl.grad(weight), ufl.grad(self._p)) * at_outlet)

        began = time.process_time()
        self.trials = {} if solver else self._try_solvers(mesh.topology.dim)
        self.trial_seconds = time.process_time() - began
        self.solver = solver or min(self.trials, key=self.trials.__getitem__)
        self._problem = self._linear_problem(self.solver)

    def evaluate(self, xi: Array) -> tuple[Array, Array]:
        """The observations (n, m) and the outflow (n,) for standard normal xi (n, terms)."""
        observations, outflow = np.empty((len(xi), self._observe.shape[0])), np.empty(len(xi))
        for first in range(0, len(xi), _BLOCK):
            for i, k in enumerate(np.exp(xi[first : first + _BLOCK] @ self._modes.T), start=first):
                self._k.x.array[:] = k[self._node_of_dof]
                self._problem.solve()
                observations[i] = self._observe @ self._p.x.array
                outflow[i] = fem.assemble_scalar(self._outflow)
        return observations, outflow

    def seconds_per_sample(self, samples: int, seed: int = 0) -> float:
        """Processor time on one thread, drawing xi included, after one solve to warm up."""
        generator = np.random.default_rng(seed)
        with threadpool_limits(1):
            self.evaluate(generator.standard_normal((1, self.terms)))
            start = time.process_time()
            self.evaluate(generator.standard_normal((samples, self.terms)))
            return (time.process_time() - start) / samples

    def _linear_problem(self, solver: str) -> LinearProblem:
        options = {**SOLVERS[solver], "ksp_error_if_not_converged": True}
        return LinearProblem(
            *self._forms,
            bcs=self._conditions,
            u=self._p,
            petsc_options=options,
            petsc_options_prefix=next(_prefixes),
        )

    def _try_solvers(self, dimension: int) -> dict[str, float]:
        nodes = len(self._modes)
        log_k = self._modes @ np.random.default_rng(0).standard_normal(self.terms)
        self._k.x.array[:] = np.exp(log_k)[self._node_of_dof]
        too_large = dimension == 3 and nodes > _MOST_NODES_FOR_PETSC_FACTORS_IN_3D
        trials = {}
        with threadpool_limits(1):
            for name in ("gamg", "mumps") if too_large else SOLVERS:
                problem = self._linear_problem(name)
                problem.solve()  # the symbolic work is done once
                clock = [time.process_time()]
                for _ in range(max(2, 5000 // nodes)):
                    problem.solve()
                    clock.append(time.process_time())
                trials[name] = float(np.diff(clock).min())
        return trials


def _averaging_matrix(space: fem.FunctionSpace, probes: Array) -> sparse.csr_array:
    mesh, (count, each, dimension) = space.mesh, probes.shape
    points = np.zeros((count * each, 3))
    points[:, :dimension] = probes.reshape(-1, dimension)
    near = geometry.compute_collisions_points(geometry.bb_tree(mesh, dimension), points)
    containing = geometry.compute_colliding_cells(mesh, near, points)
    if not np.diff(containing.offsets).all():
        raise ValueError("a probe lies outside the mesh")
    cells = containing.array[containing.offsets[:-1]]
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dimension]
    affine = np.concatenate([corners, np.ones((len(cells), dimension + 1, 1))], axis=2).transpose(0, 2, 1)
    barycentric = np.linalg.solve(affine, np.c_[points[:, :dimension], np.ones(len(cells))][..., None])
    places = np.repeat(np.arange(count), each * (dimension + 1)), space.dofmap.list[cells].ravel()
    return sparse.csr_array((barycentric.ravel() / each, places), shape=(count, len(mesh.geometry.x)))


def exponential_modes(points: Array, terms: int = 1400, length: float = 0.3) -> Array:
    """The largest Karhunen-Loève terms of exp(-|x - y|_1 / length) on the unit box, at points (n, d)."""
    dimension = points.shape[1]

    def mismatch(w: float) -> float:
        return (length**2 * w**2 - 1) * np.sin(w) - 2 * length * w * np.cos(w)

    count = min(terms, 400 if dimension < 3 else 100)
    roots = np.array([optimize.brentq(mismatch, i * np.pi + 1e-9, (i + 1) * np.pi) for i in range(count)])
    eigenvalues = 2 * length / (1 + (length * roots) ** 2)
    scales = np.sqrt(eigenvalues / ((1 + (length * roots) ** 2) / 2 + length))
    products = np.prod(np.meshgrid(*[eigenvalues] * dimension, indexing="ij"), axis=0)
    indices = np.unravel_index(np.argsort(-products.ravel(), kind="stable")[:terms], products.shape)
    modes = np.ones((len(points), terms))
    for x, index in zip(points.T, indices, strict=True):
        distinct, which = np.unique(x, return_inverse=True)
        phase = np.outer(distinct, roots)
        modes *= (scales * (np.sin(phase) + length * roots * np.cos(phase)))[:, index][which]
    return modes


def flow_cell_loop(cells: int, dimension: int = 2, terms: int = 1400, solver: str | None = None) -> PlainLoop:
    """The flow cell with nine observations, exact up to 256 cells per side, or a cube with 27 points."""
    centres = np.array(list(itertools.product([0.25, 0.5, 0.75], repeat=dimension)))[:, None, ::-1]
    if dimension == 2:
        mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
        # The centroids of the six triangles around a node of the 1/256 mesh.
        probes = centres + np.array([[2, 1], [1, 2], [-1, 1], [-2, -1], [-1, -2], [1, -1]]) / (3 * 256)
    else:
        mesh, probes = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, cells, cells, cells), centres
    return PlainLoop(mesh, exponential_modes(mesh.geometry.x[:, :dimension], terms), probes, solver)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, nargs="*", default=[8, 16, 32, 64, 128, 256])
    parser.add_argument("--dimension", type=int, choices=(2, 3), default=2)
    arguments = parser.parse_args()
    for cells in arguments.cells:
        loop = flow_cell_loop(cells, arguments.dimension)
        seconds = loop.seconds_per_sample(max(16, 65536 // cells**arguments.dimension))
        trials = ", ".join(f"{name} {1e3 * trial:.3g}" for name, trial in loop.trials.items())
        print(f"{cells:4d} cells: {1e3 * seconds:8.3f} ms per sample with {loop.solver} (solves: {trials})")


if __name__ == "__main__":
    main()
