"""Ranks, memory, start-up and the store, each in fresh processes."""

import tempfile

import numpy as np

from benchmarks.speed.per_sample import in_turn
from benchmarks.speed.process import in_new_process


def ranks():
    one, two, eight = in_turn(
        [lambda n=count: in_new_process(ranks=n, built=5, level=4, tol=3e-4)["wall"] for count in (1, 2, 8)],
        repeats=3,
    )
    yield "2 ranks against 1, start-up aside", f"{one / two:.2f}× ({two:.1f} against {one:.1f} s)", "1.85×"
    yield "8 ranks on 2 cores, over the time of 2", f"{eight / two:.2f}×", "≤ 1.25×"
    yield (
        "RMSE 1e-3 on 2 ranks, all included",
        f"{in_new_process(ranks=2, tol=1e-3)['whole_wall']:.1f} s",
        "< 60 s",
    )
    yield (
        "the demo's run on 8 ranks, all included",
        f"{in_new_process(ranks=8, tol=5e-3)['whole_wall']:.1f} s",
        "< 60 s",
    )


def memory():
    for level, target in ((5, "1 GB"), (7, "4 GB")):
        run = in_new_process(samples=[16] * (level + 1))
        yield f"memory per rank, levels up to {8 * 2**level} cells", f"{run['peak'] / 1e9:.2f} GB", target
    peaks = [in_new_process(method="mc", level=0, samples=10**power)["peak"] / 1e6 for power in (5, 6, 7)]
    yield "memory at 1e5, 1e6 and 1e7 samples", ", ".join(f"{peak:.0f}" for peak in peaks) + " MB", "flat"


def start_up():
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            in_new_process(env={"RATIO_UQ_CACHE": cache}, level=0, samples=64)["whole_wall"] for _ in "12"
        )
    yield "start to a first result, cold and warm cache", f"{cold:.1f} and {warm:.1f} s", ""


def store():
    cases = {
        "the demo's problem to 2e-3": {"tol": 2e-3, "built": 7},
        "level 0 alone": {"level": 0, "samples": 2**21},
    }
    for name, options in cases.items():
        ratios = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                ratios.append(
                    in_new_process(store=folder, **options)["wall"] / in_new_process(**options)["wall"]
                )
        yield f"time added by a store, {name}", f"{np.median(ratios) - 1:+.0%}", "< 10%"
