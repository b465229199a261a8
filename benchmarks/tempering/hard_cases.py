"""Posteriors that rto cannot follow, each with every default. Times are processor seconds, summed over the ranks."""

import argparse
import functools
from pathlib import Path

import numpy as np
from mpi4py import MPI

import ratio_uq as ru
from benchmarks.informative import aristoff_bangerth
from benchmarks.tempering import site
from benchmarks.tempering.logbook import recorded

SITE_TOLERANCE = 0.25  # m, which is under a tenth of the head's posterior standard deviation


def summary(result):
    return {
        "proposal": result.proposal,
        "wall seconds": result.timing["seconds"],
        "converged": result.converged,
        "samples": {record.level: record.samples for record in result.levels},
        "log_z": [result.log_z, result.log_z_error],
        "warnings": result.warnings,
    }


def clustered_site(options):
    model = site.model()
    result = ru.estimate(model, site.data(model, options.field), tol=SITE_TOLERANCE, store=options.store)
    sd = result.variance[0] ** 0.5
    return summary(result) | {
        "head": result.mean[0],
        "sd": sd,
        "bias": result.bias[0],
        "rmse": result.rmse[0],
    }


def benchmark_data(options):
    return ru.Data(np.loadtxt(options.folder / "z_hat.txt"), aristoff_bangerth.NOISE_SD**2)


def log_theta(options):
    """The problem is symmetric about the diagonal, which the sampler does not know."""
    model = aristoff_bangerth.model(logarithms=True)
    result = ru.estimate(model, benchmark_data(options), tol=0.1, store=options.store)
    means, errors = result.mean.reshape(8, 8), result.std_error.reshape(8, 8)
    asymmetry = np.abs(means - means.T) / np.hypot(errors, errors.T)
    return summary(result) | {"largest error": errors.max(), "largest asymmetry, in errors": asymmetry.max()}


def theta(options):
    model = aristoff_bangerth.model()
    published = np.loadtxt(options.folder / "posterior_means.csv", delimiter=",", skiprows=1)[:, -1]
    size = {"rtol": 0.02, "budget": options.solves * model.cost(0)}
    if options.particles:
        size = {"samples": options.particles, "proposal": "tempered"}
    result = ru.estimate(model, benchmark_data(options), store=options.store, **size)
    error, off = (
        result.mean / published - 1,
        np.abs(result.mean - published) / (np.diff(result.interval)[:, 0] / 2),
    )
    return summary(result) | {
        "within 5%": int(np.sum(np.abs(error) < 0.05)),
        "largest relative error": np.abs(error).max(),
        "covered": int(np.sum(off <= 1)),
        "worst, in half-widths": off.max(),
    }


CASES = {"site": clustered_site, "log-theta": log_theta, "theta": theta}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("log", type=Path, help="a file of the runs so far")
    parser.add_argument(
        "--folder", type=Path, help="of Aristoff and Bangerth's z_hat.txt and posterior_means.csv"
    )
    parser.add_argument(
        "--solves", type=float, default=3.5e7, help="the budget of theta; a gradient counts as two"
    )
    parser.add_argument("--field", type=int, default=0, help="for the site, the seed of its true field")
    parser.add_argument("--particles", type=int, help="for theta, in place of a tolerance and a budget")
    parser.add_argument("--store", type=Path, help="lets a run be taken up again, which then seems quicker")
    arguments = parser.parse_args()
    if arguments.case != "site" and arguments.folder is None:
        parser.error(f"{arguments.case} needs --folder")
    run = functools.partial(CASES[arguments.case], arguments)
    (found,) = recorded(arguments.log, [f"{arguments.case} {arguments.field}"], lambda _: run())
    if MPI.COMM_WORLD.rank == 0:
        print(*(f"{key}: {value}" for key, value in found.items()), sep="\n")
