"""Print the calibration tables as Markdown. The exit status is 1 if any promise is missed."""

import argparse
import re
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


def scores_of(problems, pattern, apart):
    """Each problem has seeds of its own, so that one unlucky set does not show in every row.

    The methods' seeds start `apart` from one another.
    """
    for number, (name, problem) in enumerate(problems.items()):
        if re.search(pattern, name):
            truth, scores = problem.truth(), []
            for index, method in enumerate(METHODS):
                first = 1000 * number + apart * index
                scores.append(
                    score(problem, truth, method, range(first, first + problem.seeds), MPI.COMM_WORLD)
                )
            yield name, problem, scores


def coverage_table(problems, pattern):
    """A cell has a figure for each of the four methods."""
    header("problem", "tol", "seeds", "converged, %", "coverage, %", "of log Z, %", "RMSE / tol", "missed")
    missed = []
    for name, problem, scores in scores_of(problems, pattern, apart=0):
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


def sweep_table(problems, pattern):
    """The four methods pooled. They share no seed, so that the runs are independent."""
    header("setting", "runs", "converged", "of these, covering the truth", "over four errors off")
    worst = 0.0
    for name, _, scores in scores_of(problems, pattern, apart=250):
        runs = sum(one.runs for one in scores)
        shares = [(one.converged, one.converged * one.coverage, one.confidently_wrong) for one in scores]
        converged, covering, wrong = np.nan_to_num(shares).mean(axis=0)
        row(name, str(runs), *(f"{share * runs:.0f}" for share in (converged, covering, wrong)))
        worst = max(worst, wrong)
    return worst <= 0.02


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--rows", default="", help="a regular expression that picks rows by name")
    options = parser.parse_args()
    kept = [
        (sweep_table if part == "sweep" else coverage_table)(PARTS[part](), options.rows)
        for part in options.only
    ]
    sys.exit(0 if all(kept) else 1)
