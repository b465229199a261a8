"""Time per sample, against the plain DOLFINx loop and against drawing the random numbers."""

import functools
import itertools
import time

import numpy as np
from mpi4py import MPI
from scipy.spatial import Delaunay

import ratio_uq as ru
from benchmarks import kernel
from benchmarks.baseline import PlainLoop, exponential_modes, flow_cell_loop
from benchmarks.speed.loop_model import built

# isort: split
import basix.ufl
import dolfinx
import ufl


def median_seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return float(np.median(times))


def our_timer(model, level, observations=9):
    """Times a sample through `estimate`, so with ξ, the likelihood and the sums, over about half a second."""
    samples = 8 * max(1, round(5e5 / model.cost(level) / 8))
    data = ru.Data(np.full(observations, 0.5), 0.09)
    run = functools.partial(
        ru.estimate, model, data, method="mc", level=level, proposal="prior", comm=MPI.COMM_SELF
    )
    run(samples=8)
    return lambda: median_seconds(lambda: run(samples=samples), repeats=1) / samples


def loop_timer(loop):
    return functools.partial(loop.seconds_per_sample, int(np.clip(0.5 / min(loop.trials.values()), 4, 2048)))


def in_turn(timers, repeats=5):
    """The median of each. Taking turns exposes all of them to the same drift of the machine."""
    return np.median([[timer() for timer in timers] for _ in range(repeats)], axis=0)


@functools.cache
def flow_cell_loop_seconds(level):
    return in_turn([loop_timer(built(level)[0])], repeats=3)[0]


@functools.cache
def resolved_seconds():
    model = ru.flow_cell()
    return model, in_turn([our_timer(model, level) for level in range(model.levels)])


def _row(name, timer, loop, target):
    ours, theirs = 1e6 * in_turn([timer, loop_timer(loop)])
    return name, f"{theirs / ours:.1f}× ({ours:.0f} against {theirs:.0f} µs)", f"{target}×"


def against_the_loop():
    model = ru.flow_cell(scheme="paper")
    for level in range(6):
        name = f"per sample, {8 * 2**level} cells per side"
        yield _row(name, our_timer(model, level), built(level)[0], 15 if level < 4 else 10)

    mesh = _unstructured_square(60)
    points = np.array(list(itertools.product([0.25, 0.5, 0.75], repeat=2)))
    for terms in (200, 1400):
        loop = PlainLoop(mesh, exponential_modes(mesh.geometry.x[:, :2], terms), points[:, None])
        ours = our_timer(_darcy(_with_ends(mesh), terms, points), 0)
        yield _row(
            f"per sample, {len(mesh.geometry.x)} unstructured nodes, {terms} terms",
            ours,
            loop,
            10,
        )

    points = list(itertools.product([0.25, 0.5, 0.75], repeat=3))
    cube = _darcy(ru.Domain.box([[0, 0, 0], [1, 1, 1]], cells=[8, 8, 8], levels=3), 1400, points)
    for level in (0, 2):
        theirs = flow_cell_loop(8 * 2**level, dimension=3)
        yield _row(f"per sample, {8 * 2**level}³ cells", our_timer(cube, level, len(points)), theirs, 3)


def growth_with_the_mesh():
    model, seconds = resolved_seconds()
    unknowns = [model.unknowns(level) for level in range(4, 8)]
    exponent = np.polyfit(np.log(unknowns), np.log(seconds[4:]), 1)[0]
    times = ", ".join(f"{1e3 * value:.3g}" for value in seconds[4:])
    yield "growth with the unknowns, 128 to 1024 cells", f"exponent {exponent:.2f} ({times} ms)", "≤ 1.15"
    rate, dgemm, _ = kernel.rates()
    yield "Cholesky kernel at 64 cells", f"{rate:.1f} GFLOP/s, {rate / dgemm:.0%} of dgemm's {dgemm:.0f}", ""


class _Free:
    levels, qoi_names = 1, ("first",)

    def __init__(self, dimension):
        self.dimension, self.cost = (lambda level: dimension), (lambda level: 1.0)

    def evaluate(self, level, xi):
        return ru.Outputs(xi[:, :9], xi[:, :1])


def overhead():
    data, generator = ru.Data(np.zeros(9), 4.0), np.random.default_rng(0)
    for dimension in (64, 1400):
        samples, block = 2**26 // dimension // 1024 * 1024, np.empty((1024, dimension))
        drawing = median_seconds(
            lambda b=block, n=samples: [generator.standard_normal(out=b) for _ in range(n // 1024)]
        )
        run = functools.partial(ru.estimate, _Free(dimension), data, samples=samples)
        ratios = [
            f"{median_seconds(functools.partial(run, method=m)) / drawing:.2f}× ({m})" for m in ("mc", "qmc")
        ]
        yield f"a free model of {dimension} variables, over NumPy's draws", ", ".join(ratios), "≤ 1.5×"


def _darcy(domain, terms, points):
    return ru.EllipticModel(
        domain,
        ru.Lognormal(ru.Exponential(length=0.3, norm=1), terms=terms),
        ru.darcy(dirichlet={"left": 1.0, "right": 0.0}),
        observations=[ru.Point(point) for point in points],
        qoi={"outflow": ru.Flux("right")},
        scheme="paper",
    )


def _unstructured_square(cells):
    """A Delaunay mesh of a grid whose inner points are moved at random."""
    points = np.array(list(itertools.product(np.linspace(0, 1, cells + 1), repeat=2)))
    points += (
        np.random.default_rng(0).uniform(-0.35, 0.35, points.shape) / cells * ((points > 0) & (points < 1))
    )
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, Delaunay(points).simplices.astype(np.int64), element, points
    )


def _with_ends(mesh):
    facets = np.sort(dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: (x[0] == 0) | (x[0] == 1)))
    ends = dolfinx.mesh.compute_midpoints(mesh, 1, facets)[:, 0].round().astype(np.int32)
    tags = dolfinx.mesh.meshtags(mesh, 1, facets, ends + 1)
    return ru.Domain.from_dolfinx(mesh, tags, names={"left": 1, "right": 2}, levels=1)
