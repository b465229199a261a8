"""Random columns of two or three zones, with every default, against a grid. The exit status is 1 on a miss."""

import argparse
import collections
import sys
import time
from pathlib import Path

import numpy as np

import ratio_uq as ru
from benchmarks.tempering.logbook import recorded
from benchmarks.tempering.zones import random_zones

TOLERANCE = 0.03
FIRST = 20_000  # the rules were drawn from problems before this one


def trial(number):
    zones = random_zones(number)
    model, truth, began = zones.model(), zones.truth(), time.process_time()
    result = ru.estimate(model, zones.data(), tol=TOLERANCE, seed=number)
    return {
        "proposal": result.proposal,
        "converged": result.converged,
        "off": (np.abs(result.mean - truth.mean) / (np.diff(result.interval)[:, 0] / 2)).tolist(),
        "log_z_off": abs(result.log_z - truth.log_z) / (1.96 * result.log_z_error),
        "grid_error": truth.error,
        "run_seconds": time.process_time() - began,
        "maps": maps_off(zones, model, truth, number),
    }


def maps_off(zones, model, truth, seed):
    """The largest errors of the maps of log k's mean and sd, in posterior sds. None if the maps warn."""
    fields = ru.posterior_fields(model, zones.data(), level=0, seed=seed)
    zone = np.searchsorted(zones.edges, fields.log_k_mean.function_space.tabulate_dof_coordinates()[:, 0])
    sd = np.sqrt(truth.variance)[zone]
    errors = fields.log_k_mean.x.array - truth.mean[zone], fields.log_k_sd.x.array - sd
    return np.abs(errors / sd).max(axis=1).tolist() if fields.converged else None


def row(name, trials):
    good = [one for one in trials if one["converged"]]
    off = np.concatenate([one["off"] for one in good])
    whole = [max(one["off"]) <= 1 for one in good]
    cells = (
        f"{len(trials)} | {len(good)} | {np.mean(off <= 1):.1%} | {np.mean(whole):.1%}",
        f"{np.mean([one['log_z_off'] <= 1 for one in good]):.1%} | {off.max():.2f}",
        f"{np.median([one['run_seconds'] for one in trials]):.2f}",
    )
    print(f"| {name} | {' | '.join(cells)} |")
    return len(good) >= 0.98 * len(trials) and np.mean(off <= 1) >= 0.93 and off.max() <= 3


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path, help="a file of the trials so far")
    parser.add_argument("--problems", type=int, default=500)
    parser.add_argument("--first", type=int, default=FIRST, help="the number of the first problem")
    options = parser.parse_args()
    found = recorded(options.log, range(options.first, options.first + options.problems), trial)
    by_proposal = collections.defaultdict(list)
    for one in found:
        by_proposal[one["proposal"]].append(one)
    print(
        "| choice | problems | converged | means covered | all at once | log Z | worst, half-widths | median, s |"
    )
    print("| --- " * 8 + "|")
    for name, trials in sorted(by_proposal.items()):
        row(f"`{name}`", trials)
    kept, maps = row("all", found), np.array([one["maps"] for one in found if one["maps"]])
    print(f"\n{len(maps)} sets of maps converged. Their errors, in posterior standard deviations:")
    for name, errors in zip(("mean", "sd"), maps.T, strict=True):
        print(
            f"{name}: median {np.median(errors):.3f}, 99% {np.quantile(errors, 0.99):.3f}, most {errors.max():.3f}"
        )
    sys.exit(0 if kept else 1)
