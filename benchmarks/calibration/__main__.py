"""Print the calibration tables as Markdown. The exit status is 1 if any promise is missed."""

import argparse
import sys

import numpy as np
from mpi4py import MPI

from benchmarks.calibration import closed_form, flow_cell
from benchmarks.calibration.scores import METHODS, score

PARTS = {
    "closed-form": closed_form.problems,
    "flow-cell": flow_cell.problems,
    "informative": flow_cell.informative_problems,
    "sweep": flow_cell.sweep,
}


def row(*cells):
    if MPI.COMM_WORLD.rank == 0:
        print("|", " | ".join(cells), "|", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def scores_of(problems):
    for number, (name, problem) in enumerate(problems.items()):
        # Each problem has seeds of its own, so that one unlucky set does not show in every row.
        seeds = range(1000 * number, 1000 * number + problem.seeds)
        truth = problem.truth()
        yield name, problem, [score(problem, truth, method, seeds, MPI.COMM_WORLD) for method in METHODS]


def coverage_table(problems):
    """A cell has a figure for each of the four methods."""
    header("problem", "tol", "seeds", "converged, %", "coverage, %", "of log Z, %", "RMSE / tol", "missed")
    missed = []
    for name, problem, scores in scores_of(problems):
        shares = [
            " ".join(
                f"{100 * getattr(one, key):.1f}".replace("nan", "-").removesuffix(".0") for one in scores
            )
            for key in ("converged", "coverage", "log_z_coverage")
        ]
        errors = " ".join(f"{one.rmse:.2f}".replace("nan", "-") for one in scores)
        misses = [
            f"{method} {miss}" for method, one in zip(METHODS, scores, strict=True) for miss in one.misses()
        ]
        if name.startswith("paper's setting") and min(one.converged for one in scores) <= 0.98:
            misses.append("warnings")
        row(name, f"{problem.tol:g}", str(problem.seeds), *shares, errors, ", ".join(misses))
        missed += misses
    return not missed


def sweep_table(problems):
    """The four methods pooled."""
    header("setting", "runs", "converged", "converged and over four errors off")
    worst = 0.0
    for name, _, scores in scores_of(problems):
        runs = sum(one.runs for one in scores)
        converged, wrong = np.mean([(one.converged, one.confidently_wrong) for one in scores], axis=0)
        row(name, str(runs), f"{converged * runs:.0f}", f"{wrong * runs:.0f}")
        worst = max(worst, wrong)
    return worst <= 0.02


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parts = parser.parse_args().only
    kept = [(sweep_table if part == "sweep" else coverage_table)(PARTS[part]()) for part in parts]
    sys.exit(0 if all(kept) else 1)
