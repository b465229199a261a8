"""Figures 2 and 4: the sampling error at h = 1/16, from repeated runs."""

import numpy as np

import ratio_uq as ru
from paper.sampling import Integrands, repeated_estimates, sampler_for

METHODS = ("mc", "qmc", "mlmc")
NOISE_VARIANCES = (1.0, 0.3, 0.09, 0.03, 0.01, 0.003)
OBSERVATIONS = (1, 9, 49, 225)


def against_samples(data, doublings, seeds, team):
    """Relative errors of Q and Z, and the absolute error of Q/Z."""
    model = Integrands(ru.flow_cell(scheme="paper"), [(slice(None), data.y, data.noise_variance)])
    sizes = [2**power for power in range(4, doublings + 1)]
    runs = {}
    for method in METHODS:
        samplers = [sampler_for(model, None, method, seed, team) for seed in range(seeds)]
        runs[method] = [
            [_runs(samplers, method, size, replica)[..., 0] for replica in (0, 1)] for size in sizes
        ]
    # The exact values: all the largest lattice runs together.
    q, z = np.mean(runs["qmc"][-1], axis=(0, 2))
    errors = {
        method: {
            "Q": [_rms(first[0] / q - 1) for first, _ in by_size],
            "Z": [_rms(first[1] / z - 1) for first, _ in by_size],
            "shared": [_rms(first[0] / first[1] - q / z) for first, _ in by_size],
            "independent": [_rms(first[0] / second[1] - q / z) for first, second in by_size],
        }
        for method, by_size in runs.items()
    }
    return {
        "N": sizes,
        "runs": len(runs["mc"][0][0][0]),
        "ratio": q / z,
        "log_z": np.log(z),
        "errors": errors,
    }


def against_data(solves, seeds, team):
    """One true field, drawn at h = 1/256, gives all the data sets. The 15 x 15 grid holds the smaller ones."""
    cell = ru.flow_cell(scheme="paper", observations=225)
    data_sets = []
    for count, noise in [
        *((9, noise) for noise in NOISE_VARIANCES),
        *((count, 0.09) for count in OBSERVATIONS),
    ]:
        stride = 16 // (round(count**0.5) + 1)
        columns = np.arange(225).reshape(15, 15)[stride - 1 :: stride, stride - 1 :: stride].ravel()
        data_sets.append((columns, ru.synthetic_data(cell, noise, level=5).y[columns], noise))
    model = Integrands(cell, data_sets)
    runs = {
        method: _runs(
            [sampler_for(model, None, method, seed, team) for seed in range(seeds)], method, solves, 0
        )
        for method in METHODS
    }
    exact = np.divide(*runs["qmc"].mean(axis=1))
    errors = {method: _rms(q / z - exact) for method, (q, z) in runs.items()}
    split = len(NOISE_VARIANCES)
    return {
        "N": solves,
        "noise_variance": {
            "x": NOISE_VARIANCES,
            "errors": {name: row[:split] for name, row in errors.items()},
        },
        "observations": {"x": OBSERVATIONS, "errors": {name: row[split:] for name, row in errors.items()}},
    }


def lattice_alone(data, doublings, seeds, team):
    """What holds the lattice rule back? Its error with the likelihood, or most of the terms, taken away."""
    sizes = [2**power for power in range(4, doublings + 1)]
    errors = {}
    for terms in (1400, 10):
        data_sets = [(slice(None), data.y, noise) for noise in (data.noise_variance, np.inf)]
        model = Integrands(ru.flow_cell(scheme="paper", terms=terms), data_sets)
        samplers = [sampler_for(model, None, "qmc", seed, team) for seed in range(seeds)]
        runs = [_runs(samplers, "qmc", size, 0) for size in sizes]
        exact = np.divide(*runs[-1].mean(axis=1))
        posterior, prior = np.transpose([_rms(q / z - exact) for q, z in runs])
        errors |= {f"{terms} terms, posterior mean": posterior, f"{terms} terms, prior mean": prior}
    return {"N": sizes, "errors": errors}


def _runs(samplers, method, solves, replica):
    return np.concatenate(
        [repeated_estimates(sampler, method, solves, replica) for sampler in samplers], axis=1
    )


def _rms(errors):
    return np.sqrt(np.mean(errors**2, axis=0))
