"""Time to a given error, against the paper's MLMC on the plain loop and as the error falls."""

import time

import numpy as np

import ratio_uq as ru
from benchmarks import flow_cell_reference as reference
from benchmarks import schedule
from benchmarks.speed.loop_model import LoopModel
from benchmarks.speed.per_sample import flow_cell_loop_seconds, resolved_seconds
from benchmarks.speed.process import in_new_process

DATA = ru.Data(reference.Y, reference.NOISE_VARIANCE)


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
    cases = (
        ("CPU time to RMSE 1e-3, set-up included", "auto", "500×"),
        ('the same with `proposal="shift"`', "shift", ""),
    )
    for name, proposal, target in cases:
        ours = [in_new_process(tol=1e-3, seed=seed, proposal=proposal)["whole_cpu"] for seed in range(8)]
        times = f"mean {np.mean(ours):.1f} s, from {min(ours):.1f} to {max(ours):.1f}, against {theirs:.0f} s"
        yield name, f"{theirs / np.mean(ours):.0f}× ({times}, extrapolated)", target


def growth_with_the_tolerance():
    model, per_sample = resolved_seconds()  # every level is built by now
    tolerances, seconds, measured = (1e-2, 5e-3, 2e-3, 1e-3, 5e-4), [], {}
    for tol in tolerances:
        began, seeds = time.process_time(), 5 if tol > 1e-3 else 1
        for seed in range(seeds):
            measured[tol] = ru.estimate(model, DATA, tol=tol, seed=seed)
        seconds.append((time.process_time() - began) / seeds)
    exponent = -np.polyfit(np.log(tolerances), np.log(seconds), 1)[0]
    times = ", ".join(f"{value:.3g}" for value in seconds)
    yield "growth with 1/ε from 1e-2 to 5e-4, set-up aside", f"exponent {exponent:.2f} ({times} s)", "≤ 1.7"

    # The run's length depends much on how near the tolerance the last level's bias looks, so two sets are tried.
    for tol in tolerances[-2:]:
        plan = schedule.Schedule(model, measured[tol], per_sample, 1e-4)
        caveat = "" if plan.converged else "; ends with too large a bias"
        name = f"simulated efficiency to RMSE 1e-4, from the statistics of the run to {tol:g}"
        yield name, _efficiencies(plan.seconds) + caveat, "80% on 512"
        yield "the same samples in one round, as with `samples`", _efficiencies(plan.seconds_in_one_round), ""


def _efficiencies(seconds):
    shares = ", ".join(f"{seconds(1) / ranks / seconds(ranks):.0%} on {ranks}" for ranks in (64, 512, 4096))
    return f"{shares} ranks ({seconds(1):.0f} s on one, {seconds(512):.1f} s on 512)"
