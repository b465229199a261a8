"""Time to a given error, against the paper's MLMC and QMCPy's MLQMC on the plain loop."""

import time

import numpy as np
import qmcpy
from scipy.special import ndtri

import ratio_uq as ru
from benchmarks import flow_cell_reference as reference
from benchmarks import schedule
from benchmarks.baseline import flow_cell_loop
from benchmarks.speed.per_sample import flow_cell_loop_seconds, resolved_seconds
from benchmarks.speed.process import in_new_process

DATA = ru.Data(reference.Y, reference.NOISE_VARIANCE)


class LoopModel:
    qoi_names, observation_count = ("outflow",), 9

    def __init__(self, levels):
        self.levels, self.loops = levels, [flow_cell_loop(8 * 2**level) for level in range(levels)]

    def dimension(self, level):
        return 1400

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, xi):
        observations, outflow = self.loops[level].evaluate(xi)
        return ru.Outputs(observations, outflow[:, None])


def _loop_seconds_of_differences():
    """Measured up to 512 cells; 1024 is put at four times that, in the loop's favour."""
    seconds = [flow_cell_loop_seconds(level) for level in range(7)]
    seconds.append(4 * seconds[-1])
    return np.add(seconds, [0, *seconds[:-1]])


def _best_mlmc(variances, biases, tol):
    """The optimal samples per level and their time, over all finest levels and splits of the error."""
    costs, plans = _loop_seconds_of_differences(), []
    for finest in np.flatnonzero(biases < tol):
        v, c = variances[: finest + 1], costs[: finest + 1]
        samples = np.ceil(np.sqrt(v / c) * np.sqrt(v * c).sum() / (tol**2 - biases[finest] ** 2))
        plans.append((samples @ c, samples.astype(int).tolist()))
    return min(plans)


def against_the_papers_mlmc():
    # The loop and the paper's scheme give the same samples, so the variances are taken with the faster one.
    samples = [2**15, 2**14, 2**13, 2**12, 2**11, 2**9]
    pilot = ru.estimate(ru.flow_cell(scheme="paper"), DATA, method="mlmc", samples=samples, proposal="prior")
    variances = np.array([record.variance[0] for record in pilot.levels])
    biases = np.array([means[0][0] for means in reference.ON_MESH["paper"]]) - reference.LIMIT[0]
    # Beyond 256 cells, the rates of a smooth field, again in the loop's favour.
    variances, biases = (
        np.append(variances, variances[-1] / [16, 256]),
        np.append(biases, biases[-1] / [4, 16]),
    )

    predicted, samples = _best_mlmc(variances, biases, 2e-2)
    model, began = LoopModel(len(samples)), time.process_time()
    result = ru.estimate(model, DATA, method="mlmc", samples=samples)
    outcome = (
        f"{time.process_time() - began:.1f} s, predicted {predicted:.1f}; error {result.std_error[0]:.3f}"
    )
    yield (
        "the paper's MLMC on the loop to 2e-2, run for real",
        f"{outcome}, bias {biases[len(samples) - 1]:.3f}",
        "",
    )

    theirs, _ = _best_mlmc(variances, biases, 1e-3)
    ours = [in_new_process(tol=1e-3, seed=seed)["whole_cpu"] for seed in range(5)]
    times = f"{', '.join(f'{value:.1f}' for value in ours)} s against {theirs:.0f} s, extrapolated"
    yield "CPU time to RMSE 1e-3, set-up included", f"{theirs / np.mean(ours):.0f}× ({times})", "500×"


class _Difference(qmcpy.CustomFun):
    """One level's difference of outflows, as QMCPy's multilevel methods want it."""

    def __init__(self, measure, model, costs, level=0):
        super().__init__(measure, self._values)
        self.model, self.costs, self.level, self.cost, self.max_level = model, costs, level, costs[level], 7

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


def against_qmcpy():
    """QMCPy decides from the values alone, so it is fed by our solver and charged the loop's time per sample."""
    costs, model, theirs = _loop_seconds_of_differences(), ru.flow_cell(scheme="paper"), []
    for seed in range(2):
        measure = qmcpy.Gaussian(qmcpy.Lattice(1400, replications=8, seed=seed))
        _, run = qmcpy.CubMLQMC(
            _Difference(measure, model, costs), rmse_tol=2e-3, n_init=4, n_limit=2e6, levels_max=7
        ).integrate()
        if run.rmse_estimate > 2e-3:
            raise RuntimeError(f"QMCPy stopped at an error of {run.rmse_estimate:.2g}")
        theirs.append(8 * run.n_level @ costs[: len(run.n_level)])
    ours = [in_new_process(tol=2e-3, prior=True, seed=seed)["whole_cpu"] for seed in range(3)]
    times = f"{np.mean(ours):.1f} s against {', '.join(f'{value:.0f}' for value in theirs)} s, extrapolated"
    yield (
        "CPU time to RMSE 2e-3 of the prior mean, against QMCPy",
        f"{np.mean(theirs) / np.mean(ours):.0f}× ({times})",
        "100×",
    )


def growth_with_the_tolerance():
    model, per_sample = resolved_seconds()  # every level is built by now
    tolerances, seconds = (1e-2, 5e-3, 2e-3, 1e-3, 5e-4), []
    for tol in tolerances:
        began, seeds = time.process_time(), 5 if tol > 1e-3 else 1
        results = [ru.estimate(model, DATA, tol=tol, seed=seed) for seed in range(seeds)]
        seconds.append((time.process_time() - began) / seeds)
    exponent = -np.polyfit(np.log(tolerances), np.log(seconds), 1)[0]
    times = ", ".join(f"{value:.3g}" for value in seconds)
    yield "growth with 1/ε from 1e-2 to 5e-4, set-up aside", f"exponent {exponent:.2f} ({times} s)", "≤ 1.7"

    for tol, target in ((1e-4, "80% on 512"), (4e-5, "")):
        _, alone, shares = schedule.efficiencies(model, results[0], per_sample, tol, (64, 512, 4096))
        listed = ", ".join(f"{share:.0%} on {ranks}" for ranks, share in shares.items())
        yield f"simulated efficiency to RMSE {tol:g}", f"{listed} ranks ({alone:.0f} s on one)", target
