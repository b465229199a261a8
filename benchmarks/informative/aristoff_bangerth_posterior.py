"""Try the Aristoff-Bangerth posterior, and count the published means that come within 5%.

mpirun -n 2 python -m benchmarks.informative.aristoff_bangerth_posterior ../shared/data/aristoff_bangerth
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import ratio_uq as ru
from benchmarks.informative import aristoff_bangerth

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="with z_hat.txt and posterior_means.csv")
options = parser.parse_args()

data = ru.Data(np.loadtxt(options.folder / "z_hat.txt"), aristoff_bangerth.NOISE_SD**2)
published = np.loadtxt(options.folder / "posterior_means.csv", delimiter=",", skiprows=1)[:, -1]
model = aristoff_bangerth.model()
for proposal in ("auto", "laplace"):
    result = ru.estimate(model, data, method="qmc", rtol=0.05, proposal=proposal)
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{proposal}: {result.proposal}, converged {result.converged}, {result.timing['seconds']:.0f} s,",
            f"{result.ess:.1f} of {result.levels[0].samples} samples effective,",
            f"{np.sum(np.abs(result.mean / published - 1) < 0.05)} of 64 means within 5%",
        )
        print(*result.warnings, *result.notes, sep="\n", flush=True)
