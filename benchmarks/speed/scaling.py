"""Several ranks, real and simulated, and memory."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import ratio_uq as ru
from benchmarks.schedule import Schedule
from benchmarks.speed.per_sample import level_seconds
from benchmarks.speed.to_tolerance import runs_to_three_digits
from benchmarks.speed.versions import compared, figure

_SIMULATED_RANKS = (64, 512, 4096)


def ranks(bench):
    samples = [count // bench.size(1, 128) for count in (2**20, 2**17, 2**15, 2**12, 2**10)]

    def seconds(version, count):
        return version.task("estimate", ranks=count, built=5, samples=samples, proposal="prior")["seconds"]

    def turn(version, _):
        """The last figure is the slower of two separate runs at once, which share nothing but the machine."""
        alone, shared = seconds(version, 1), seconds(version, 2)
        if version is not bench.today:
            return alone, shared, np.nan
        with ThreadPoolExecutor(2) as pool:
            return alone, shared, max(pool.map(seconds, [version] * 2, [1, 1]))

    times = np.array(bench.in_turn(turn, 3))
    gains, two = np.median(times[:, :, 0] / times[:, :, 1], axis=1), np.median(times[:, :, 1], axis=1)
    cells = (f"{gain:.2f}× ({figure(time)} s on 2)" for gain, time in zip(gains, two, strict=True))
    yield "2 ranks against 1, start-up aside", *cells
    ceiling = np.median(2 * times[0, :, 0] / times[0, :, 2])
    yield "two separate runs at once against one, which is all that these cores can give", f"{ceiling:.2f}×"
    yield "8 ranks on the same cores, over the time of 2", f"{seconds(bench.today, 8) / two[0]:.2f}×"


def simulated(bench):
    builds, batches, _ = (each[0] for each in level_seconds(bench))
    model = ru.flow_cell()
    finer = 4.0 ** np.arange(1, model.levels - len(builds) + 1)  # none, unless the sizes are tiny
    builds, samples = (np.append(each, each[-1] * finer) for each in (builds, batches / 8))
    samples[:3] = bench.today.task("per_sample", cases=[("resolved", i) for i in range(3)], seconds=0.2)[
        "seconds"
    ]
    plans = [Schedule(model, run, samples, builds, 1e-4) for run in runs_to_three_digits(bench)[0]]
    missed = sum(not plan.converged for plan in plans)
    name = f"simulated efficiency to RMSE 1e-4 over {len(plans)} seeds"
    name += f", {missed} of which end with too large a bias" * bool(missed)
    yield f"{name}, building included", _efficiencies([plan.seconds for plan in plans])
    yield "the same with the levels built", _efficiencies([plan.seconds_if_built for plan in plans])
    yield (
        "the same samples in one round, building included",
        _efficiencies([p.seconds_in_one_round for p in plans]),
    )


def _efficiencies(plans):
    alone = np.array([seconds(1) for seconds in plans])
    shares = {count: alone / count / [seconds(count) for seconds in plans] for count in _SIMULATED_RANKS}
    cells = (f"{each.mean():.0%} ({each.min():.0%} to {each.max():.0%}) on {n}" for n, each in shares.items())
    return f"{', '.join(cells)} ranks; {figure(alone.mean())} s on one"


def memory(bench):
    finest = bench.size(7, 3)
    for name, level, count in (
        ("one rank", finest - 2, 1),
        ("one rank", finest, 1),
        ("8 ranks in all", finest, 8),
    ):
        options = {
            "ranks": count,
            "samples": [1024 >> min(i, 5) for i in range(level + 1)],
            "proposal": "prior",
        }
        peaks = [sum(version.task("estimate", **options)["peaks"]) / 1e9 for version in bench.versions]
        yield compared(f"peak memory of {name}, with 32 samples at {8 * 2**level} cells", peaks, "GB")
    counts = bench.size((10**5, 4 * 10**6), (10**3, 10**4))
    peaks = [bench.today.task("estimate", method="mc", level=0, samples=n)["peaks"][0] / 1e6 for n in counts]
    yield f"peak memory with {counts[0]:,} and {counts[1]:,} samples", f"{peaks[0]:.0f} and {peaks[1]:.0f} MB"
