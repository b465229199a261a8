"""Time per sample and per level, against the plain DOLFINx loop and against drawing the random numbers."""

import functools
import time

import numpy as np

import ratio_uq as ru
from benchmarks.baseline import PlainLoop, exponential_modes, flow_cell_loop
from benchmarks.speed import problems
from benchmarks.speed.loop_model import built
from benchmarks.speed.versions import compared, figure

_SECONDS = 0.3  # of each measurement


def median_seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return float(np.median(times))


def in_turn(timers, repeats=5):
    """The median of each. Taking turns exposes all of them to the same drift of the machine."""
    return np.median([[timer() for timer in timers] for _ in range(repeats)], axis=0)


def _loop_seconds(loop):
    return loop.seconds_per_sample(int(np.clip(_SECONDS / min(loop.trials.values()), 4, 2048)))


@functools.cache
def flow_cell_loop_seconds(level):
    return np.median([_loop_seconds(built(level)[0]) for _ in range(3 if level < 6 else 1)])


def _cases(bench):
    """By name: the case for `tasks.per_sample`, and its loop."""
    cases = {
        f"{8 * 2**level} cells per side": (("paper", level), built(level)[0])
        for level in range(bench.size(6, 2))
    }
    mesh = problems.unstructured_square()
    for terms in bench.size((200, 1400), (20,)):
        modes = exponential_modes(mesh.geometry.x[:, :2], terms)
        loop = PlainLoop(mesh, modes, problems.UNSTRUCTURED_POINTS[:, None])
        cases[f"{len(modes)} unstructured nodes, {terms} terms"] = (f"unstructured {terms}", 0), loop
    for level in bench.size((0, 2), (0,)):
        cases[f"{8 * 2**level}³ cells"] = ("cube", level), flow_cell_loop(8 * 2**level, dimension=3)
    return cases


def against_the_loop(bench):
    cases, theirs = _cases(bench), []

    def measure(version, turn):
        if version is bench.today:
            theirs.append([_loop_seconds(loop) for _, loop in cases.values()])
        own = [case for case, _ in cases.values()]
        return version.task("per_sample", cases=own, seconds=bench.size(_SECONDS, 0.02))["seconds"]

    ours = 1e6 * np.median(bench.in_turn(measure, 3), axis=1)
    for name, times, loop in zip(cases, ours.T, 1e6 * np.median(theirs, axis=0), strict=True):
        remarks = [f", {loop / each:.1f}× the loop's speed" for each in times]
        yield compared(f"a sample, {name} (the loop: {figure(loop)} µs)", times, "µs", remarks)


@functools.cache
def level_seconds(bench):
    """For each version and level of the default problem: the seconds of `tasks.building`."""
    runs = bench.in_turn(lambda version, _: version.task("building", levels=bench.size(8, 5)), 3)
    return [
        np.median([[run[key] for run in own] for own in runs], axis=1)
        for key in ("builds", "batches", "system")
    ]


def fine_levels(bench):
    builds, batches, system = level_seconds(bench)
    levels = np.arange(builds.shape[1])
    for level in levels[-2:]:
        remarks = [
            f", or {whole:.1f} batches of 8 samples, {part:.1f} of them in the system"
            for whole, part in zip((builds / batches)[:, level], (system / batches)[:, level], strict=True)
        ]
        yield compared(f"building the level of {8 * 2**level} cells per side", builds[:, level], "s", remarks)
    cells, times = 8 * 2 ** levels[-4:], 1e3 * batches[:, -4:] / 8
    exponents = np.polyfit(2 * np.log(cells + 1), np.log(times.T), 1)[0]
    yield (
        f"a sample at {', '.join(map(str, cells))} cells, and its growth with the unknowns",
        *(
            f"{', '.join(map(figure, own))} ms; exponent {power:.2f}"
            for own, power in zip(times, exponents, strict=True)
        ),
    )


def cholesky_kernel(bench):
    runs = bench.in_turn(lambda version, _: version.task("kernel"), 2)
    dgemm = max(run["dgemm_gflops"] for own in runs for run in own)
    rates = [max(run["kernel_gflops"] for run in own) for own in runs]
    yield (
        f"the Cholesky kernel at 64 cells (NumPy's matrix product: {dgemm:.0f} GFLOP/s)",
        *(f"{rate:.1f} GFLOP/s, {rate / dgemm:.0%} of that" for rate in rates),
    )


class _Free:
    levels, qoi_names = 1, ("first",)

    def __init__(self, dimension):
        self.dimension, self.cost = (lambda level: dimension), (lambda level: 1.0)

    def evaluate(self, level, xi):
        return ru.Outputs(xi[:, :9], xi[:, :1])


def overhead(bench):
    data, generator = ru.Data(np.zeros(9), 4.0), np.random.default_rng(0)
    for dimension in (64, 1400):
        samples, block = bench.size(2**25, 2**21) // dimension // 1024 * 1024, np.empty((1024, dimension))
        drawing = median_seconds(
            lambda b=block, n=samples: [generator.standard_normal(out=b) for _ in range(n // 1024)]
        )
        run = functools.partial(ru.estimate, _Free(dimension), data, samples=samples)
        ratios = [
            f"{median_seconds(functools.partial(run, method=m)) / drawing:.2f}× ({m})" for m in ("mc", "qmc")
        ]
        yield (
            f"a run of a free model of {dimension} variables, over NumPy's time to draw them",
            ", ".join(ratios),
        )
