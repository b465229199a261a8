"""The prior mean to 2e-3, against QMCPy's multilevel QMC driving the plain loop."""

import time

import numpy as np
import qmcpy
from scipy.special import ndtri

import ratio_uq as ru
from benchmarks.speed.loop_model import LoopModel, built
from benchmarks.speed.per_sample import flow_cell_loop_seconds, resolved_seconds
from benchmarks.speed.process import in_new_process

TOL = 2e-3
LEVELS = 7  # the loop's field alone would take 12 GB at 1024 cells


class _Difference(qmcpy.CustomFun):
    """One level's difference of outflows, as QMCPy's multilevel methods want it."""

    def __init__(self, measure, model, costs, level=0):
        super().__init__(measure, self._values)
        self.model, self.costs, self.level, self.cost, self.max_level = (
            model,
            costs,
            level,
            costs[level],
            LEVELS - 1,
        )

    def _values(self, xi):
        rows = xi.reshape(-1, xi.shape[-1])
        fine = self.model.evaluate(self.level, rows).qoi
        coarse = self.model.evaluate(self.level - 1, rows).qoi if self.level else 0 * fine
        return np.stack([coarse, fine]).reshape(2, *xi.shape[:-1])

    def f(self, x, *arguments, **options):
        # QMCPy doubles the level with the most variance per cost of one sample, which feeds the coarse levels
        # without end. Quoting it the cost of the whole doubling gives the optimal rule.
        self.cost = self.costs[self.level] * x.shape[-2]
        return self._values(ndtri(x))

    def _spawn(self, level, sampler):
        return _Difference(sampler, self.model, self.costs, int(level))


def run_qmcpy(model, seconds_per_sample):
    costs = np.add(seconds_per_sample, [0, *seconds_per_sample[:-1]])
    measure = qmcpy.Gaussian(qmcpy.Lattice(1400, replications=8, seed=0))
    integrand = _Difference(measure, model, costs)
    mean, run = qmcpy.CubMLQMC(
        integrand, rmse_tol=TOL, n_init=4, n_limit=2e6, levels_max=LEVELS - 1
    ).integrate()
    if run.rmse_estimate > TOL:
        raise RuntimeError(f"QMCPy stopped at an error of {run.rmse_estimate:.2g}")
    return float(np.squeeze(mean)), len(run.n_level)


def against_qmcpy():
    seconds = [flow_cell_loop_seconds(level) for level in range(LEVELS)]  # every loop is built by now
    began = time.process_time()
    their_mean, levels = run_qmcpy(LoopModel(LEVELS), seconds)
    theirs = time.process_time() - began
    their_set_up = sum(built(level)[1] for level in range(levels))

    model, began = resolved_seconds()[0], time.process_time()
    means = [ru.estimate(model, tol=TOL, seed=seed).mean[0] for seed in range(10)]
    ours = (time.process_time() - began) / len(means)
    whole = np.mean([in_new_process(tol=TOL, prior=True, seed=seed)["whole_cpu"] for seed in range(10)])

    name = "CPU time to RMSE 2e-3 of the prior mean, against QMCPy"
    answers = f"answers {np.mean(means):.4f} and {their_mean:.4f}"
    yield (
        f"{name}, set-up aside",
        f"{theirs / ours:.0f}× ({ours:.2f} against {theirs:.0f} s; {answers})",
        "100×",
    )
    theirs += their_set_up
    yield (
        "the same, with imports and set-up",
        f"{theirs / whole:.0f}× ({whole:.1f} against {theirs:.0f} s)",
        "100×",
    )
