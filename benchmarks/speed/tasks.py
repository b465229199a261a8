"""The measurements that run in a process of their own. They use only what the release has too."""

import functools
import json
import os
import runpy
import sys
import time
from pathlib import Path

import numpy as np

import ratio_uq as ru
from benchmarks import flow_cell_reference as reference
from benchmarks.speed import problems


def seconds_of(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def _draws(model, level, count):
    return np.random.default_rng(0).standard_normal((count, model.dimension(level)))


def _build(model, levels):
    for level in range(levels):
        model.evaluate(level, _draws(model, level, 1))


def compile_all():
    """Fills the caches for the flow cell."""
    model = ru.flow_cell()
    _build(model, 5)
    ru.estimate(model, ru.Data(reference.Y, reference.NOISE_VARIANCE), level=0, tol=5e-3, proposal="shift")
    return {}


def estimate(built=0, prior=False, precise=False, **options):
    """On the default problem, or with 49 `precise` observations, after building `built` levels."""
    from mpi4py import MPI

    if precise:
        model = ru.flow_cell(observations=49)
        data = ru.synthetic_data(model, 1e-4, level=1)
    else:
        model, data = ru.flow_cell(), None if prior else ru.Data(reference.Y, reference.NOISE_VARIANCE)
    _build(model, built)
    result = ru.estimate(model, data, **options)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    return result.to_dict() | {"seconds": result.timing["seconds"], "peaks": MPI.COMM_WORLD.gather(peak)}


def tolerances(values, levels):
    """The mean seconds of a run to each tolerance, with the levels built."""
    model, data = ru.flow_cell(), ru.Data(reference.Y, reference.NOISE_VARIANCE)
    _build(model, levels)
    return {
        "seconds": [
            np.mean(
                [
                    seconds_of(functools.partial(ru.estimate, model, data, tol=tol, seed=i))
                    for i in range(seeds)
                ]
            )
            for tol, seeds in values
        ]
    }


def per_sample(cases, seconds):
    """Through `estimate`, so with ξ, the likelihood and the sums, over about so many `seconds` for each case."""
    found = []
    for name, level in cases:
        model = problems.model_of(name)
        samples = 8 * max(1, round(1e6 * seconds / model.cost(level) / 8))
        data = ru.Data(np.full(model.observation_count, 0.5), 0.09)
        run = functools.partial(ru.estimate, model, data, method="mc", level=level, proposal="prior")
        run(samples=8)
        found.append(seconds_of(functools.partial(run, samples=samples)) / samples)
    return {"seconds": found}


def building(levels):
    """For each level, a batch of eight samples, what the first batch takes beyond that, and the system's part."""
    model, builds, batches, system = ru.flow_cell(), [], [], []
    for level in range(levels):
        batch = functools.partial(model.evaluate, level, _draws(model, level, 8))
        began = os.times().system
        first = seconds_of(batch)
        system.append(os.times().system - began)
        later = [seconds_of(batch) for _ in range(3)]
        batches.append(np.median(later))
        builds.append(first - batches[-1])
    return {"builds": builds, "batches": batches, "system": system}


def jacobian(cells):
    """The seconds of a solve, of the whole Jacobian, of one along 32 directions, and of one sample's alone."""
    model = problems.many_wells(cells)
    xi = _draws(model, 0, 64)
    directions = np.ascontiguousarray(xi[:32].T)
    works = {
        "solve": (64, lambda: model.evaluate(0, xi)),
        "whole": (64, lambda: model.derivative(0, xi, None)),
        "along": (64, lambda: model.derivative(0, xi, directions)),
        "alone": (1, lambda: model.derivative(0, xi[:1], None)),
    }
    return {name: np.median([seconds_of(work) for _ in range(9)]) / n for name, (n, work) in works.items()}


def kernel():
    """It reaches below the public names, so each version has its own file for this."""
    return runpy.run_path(f"{Path(ru.__file__).parents[1]}/benchmarks/kernel.py")["rates"]()._asdict()


if __name__ == "__main__":
    answer = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if answer.get("peaks", True):  # which rank 0 alone has gathered
        print(json.dumps(answer | {"package": ru.__file__}))
