"""The posterior outflow of a flow cell with a lognormal conductivity.

    mpirun -n 8 python demos/lognormal_flux.py

Water is pushed through the unit square from left to right:

    -div(k grad p) = 0,    p = 1 at x = 0,    p = 0 at x = 1,    no flow elsewhere.

We do not know k. A priori log k is a Gaussian field with the covariance exp(-|x - y|_1 / 0.3), and we have nine
noisy measurements y of the pressure. What is the expected outflow phi, given y? By Bayes' theorem

    E[phi | y] = Q / Z,    Q = E[theta phi],    Z = E[theta],    theta = exp(-|y - H(p)|^2 / (2 sigma^2)),

where H reads the pressure at the nine points. Q and Z are expectations over the prior, so their samples are
independent of each other, and each rank can take its share.
"""

import argparse
import json
import os
import sys

from mpi4py import MPI

import ratio_uq as ru

# On the 3 x 3 grid of interior points, x varying fastest.
MEASUREMENTS = [0.9082, 0.4962, 1.0219, 0.2217, 0.8717, -0.1427, 0.6637, 0.5902, 1.3042]


def posterior_outflow(options: argparse.Namespace) -> ru.Result:
    # The model turns 1400 standard normal numbers into k, solves on a mesh with 8 * 2^level cells per side,
    # and returns the nine pressures and the outflow.
    model = ru.flow_cell(length=0.3, variance=1.0, terms=1400, observations=9, scheme=options.scheme)
    data = ru.Data(MEASUREMENTS, noise_variance=0.09)

    # Given a tolerance, the estimator chooses the finest mesh and the number of samples on each.
    return ru.estimate(
        model,
        data,
        method=options.method,
        tol=5e-3 if options.tol is None and options.samples is None else options.tol,
        level=options.level,
        samples=options.samples,
        seed=options.seed,
        progress=True,
    )


def sample_counts(text: str) -> int | list[int]:
    return [int(count) for count in text.split(",")] if "," in text else int(text)


def main() -> int:
    if MPI.COMM_WORLD.rank:
        # Every rank gets the same result or the same error, so one of them does the talking.
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--method", default="mlqmc", choices=["mc", "qmc", "mlmc", "mlqmc"])
    parser.add_argument("--tol", type=float, help="the root mean square error to reach (default 5e-3)")
    parser.add_argument("--level", type=int, help="aim at this mesh's own answer")
    parser.add_argument(
        "--samples", type=sample_counts, help="in place of --tol: N with --level, or N0,N1,..."
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scheme", default="resolved", choices=["resolved", "paper"])
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    options = parser.parse_args()
    try:
        result = posterior_outflow(options)
    except (ValueError, ru.SampleError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ValueError) else 1
    except Exception as error:  # perhaps on this rank alone, while the others wait for it
        print(f"error: {type(error).__name__}: {error}", file=sys.__stderr__, flush=True)
        MPI.COMM_WORLD.Abort(1)
    print(json.dumps(result.to_dict(), indent=2) if options.json else result, flush=True)
    return 0 if result.converged else 3


if __name__ == "__main__":
    sys.exit(main())
