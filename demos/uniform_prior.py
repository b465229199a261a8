"""A uniform prior, and the four estimators side by side.

    mpirun -n 4 python demos/uniform_prior.py

Water seeps through a column of soil:

    -(k p')' = 0 on (0, 1),    p(0) = 1,    p(1) = 0.

The conductivity is a short sine series whose coefficients t_j are uniform on [-1, 1]:

    k(x) = 1 + sum over j = 1..4 of (0.45 / j) t_j sin(j pi x).

The amplitudes add up to less than 1, so k is positive; a prior that lets k reach zero is refused. Three gauges
read the pressure. What is the outflow, and how likely is it to exceed 1?
"""

import numpy as np
from mpi4py import MPI

import ratio_uq as ru

modes = np.arange(1, 5)
prior = ru.Uniform([lambda x, j=j: np.sin(j * np.pi * x[:, 0]) for j in modes], scales=0.45 / modes, mean=1.0)

# A quantity can be any function of others. The mean of an indicator is a probability.
outflow = ru.Flux("right")
model = ru.EllipticModel(
    ru.Domain.box([0, 1], cells=8, levels=6),
    prior,
    ru.darcy(dirichlet={"left": 1.0, "right": 0.0}),
    observations=[ru.Point([0.25]), ru.Point([0.5]), ru.Point([0.75])],
    qoi={"outflow": outflow, "P(outflow > 1)": ru.Derived(lambda q: q > 1, outflow)},
)
data = ru.Data([0.80, 0.57, 0.27], noise_variance=0.03**2)

# Random points or a lattice, on one mesh or on many: all four aim at the same answer, to the same tolerance.
results = {
    method: ru.estimate(model, data, method=method, tol=3e-3) for method in ("mc", "qmc", "mlmc", "mlqmc")
}

if MPI.COMM_WORLD.rank == 0:
    print(f"{'method':8}{'outflow':>18}{'P(outflow > 1)':>20}{'samples':>10}")
    for method, result in results.items():
        flow, chance = (
            f"{mean:.4f} +- {rmse:.4f}" for mean, rmse in zip(result.mean, result.rmse, strict=True)
        )
        samples = sum(level.samples for level in result.levels)
        print(f"{method:8}{flow:>18}{chance:>20}{samples:>10}", *result.warnings)
