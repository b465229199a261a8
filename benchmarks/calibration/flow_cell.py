"""The flow cell: against the independent program's values, and over the noise and the number of observations."""

import functools

import ratio_uq as ru
from benchmarks import flow_cell_reference as reference
from benchmarks.calibration.scores import Problem, Truth

NOISE_VARIANCES = (1e-1, 1e-2, 1e-4, 1e-6, 1e-8)


def problems():
    data = ru.Data(reference.Y, reference.NOISE_VARIANCE)
    paper, resolved = ru.flow_cell(scheme="paper"), ru.flow_cell()

    def truth(scheme, level):
        mean, log_z, _ = reference.ON_MESH[scheme][level]
        return Truth(mean[0], log_z[0])

    limit = truth("resolved", 5)._replace(mean=reference.LIMIT[0])
    return {
        "paper's setting, h = 1/16": Problem(
            paper, data, lambda: truth("paper", 1), 0.015, 300, {"level": 1}
        ),
        "resolved, h = 1/16": Problem(resolved, data, lambda: truth("resolved", 1), 0.01, 300, {"level": 1}),
        "resolved, the limit": Problem(resolved, data, lambda: limit, 0.02),
        "resolved, h = 1/16, shift": Problem(
            resolved, data, lambda: truth("resolved", 1), 0.01, options={"level": 1, "proposal": "shift"}
        ),
    }


def informative_problems():
    cell, dense = ru.flow_cell(), ru.flow_cell(observations=49)
    cases = {
        f"m = 9, noise {noise:g}": (cell, ru.Data(reference.CONCENTRATED_Y, noise)) for noise in (1e-4, 1e-6)
    }
    cases["m = 49, noise 0.0001"] = dense, ru.synthetic_data(dense, 1e-4, level=1)
    return {
        name: Problem(*case, _long_run(*case, 2**15), 0.025, 200, {"level": 1})
        for name, case in cases.items()
    }


def sweep():
    """Each setting with the default proposal and with the paper's."""
    found = {}
    for observations in (9, 49, 225):
        cell = ru.flow_cell(observations=observations)
        for noise in NOISE_VARIANCES:
            data = ru.synthetic_data(cell, noise, level=1)
            truth = _long_run(cell, data, 2**14 if observations == 225 else 2**15)
            for proposal in ("auto", "prior"):
                seeds = 200 if (observations, proposal) == (9, "auto") else 50
                found[f"m = {observations}, noise {noise:g}, {proposal}"] = Problem(
                    cell, data, truth, 0.04, seeds, {"level": 1, "proposal": proposal}
                )
    return found


def _long_run(model, data, samples):
    """No outside value exists here. This one would share a fault of rto's, which the tests look for with pCN."""

    @functools.cache
    def truth():
        result = ru.estimate(model, data, method="qmc", level=1, samples=samples, proposal="rto", seed=10**9)
        if not result.converged:
            raise RuntimeError(f"no reference value: {result.warnings}")
        return Truth(result.mean[0], result.log_z)

    return truth
