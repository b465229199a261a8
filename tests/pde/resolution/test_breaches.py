"""Openings in a barrier that hold next to none of the integral of k."""

import numpy as np
import pytest

import ratio_uq as ru


def site(log_k, levels=3, dimension=2):
    return ru.EllipticModel(
        ru.Domain.box([[0] * dimension, [1] * dimension], cells=8, levels=levels),
        ru.Lognormal(basis=[lambda x: np.ones(len(x))], scales=0.1, mean=log_k),
        ru.darcy(dirichlet={"left": 1.0, "right": 0.0}),
        qoi={"outflow": ru.Flux("right")},
    )


def closed_share(model, level):
    return max(gap.size for gap in model.resolution(level).gaps if "opening" in gap.what)


def wall(opening, log_k=-14.0):
    return lambda x: log_k * ((abs(x[:, 0] - 0.5) < 0.125) & ~opening(x))


def slit(x):
    return abs(x[:, 1] - 0.3775) < 0.002


@pytest.mark.parametrize(
    ("log_k", "dimension"),
    [
        (wall(slit), 2),
        (wall(lambda x: abs(x[:, 1] - 0.2 - 0.37 * x[:, 0]) < 0.001), 2),
        (wall(lambda x: np.hypot(x[:, 1] - 0.377, x[:, 2] - 0.628) < 0.004), 3),
    ],
    ids=["a slit", "a slit aslant", "a window in 3D"],
)
def test_an_opening_that_carries_the_flow_is_not_passed_over(log_k, dimension):
    model = site(log_k, levels=5 - dimension, dimension=dimension)
    assert closed_share(model, 1) > 0.9
    result = ru.estimate(model, tol=1e-3)
    assert not result.converged
    assert "narrow opening" in " ".join(result.warnings)


def test_a_thin_wall_is_seen_beside_a_far_tighter_body_of_clay():
    def log_k(x):
        return -7.0 * (abs(x[:, 0] - 0.3775) < 0.002) - 20.0 * ((x[:, 0] > 0.75) & (x[:, 1] > 0.75))

    assert closed_share(site(log_k), 2) > 0.7  # the wall holds 4.4 of the aquifer's 5.3 in 1/k


def test_a_slit_in_a_mild_wall_counts_by_what_it_passes():
    share = 0.004 / (0.004 + 0.996 * np.exp(-3))
    # A slit that is both traced and measured as a sliver may count up to twice.
    assert 0.9 * share < closed_share(site(wall(slit, -3.0)), 1) < 2 * share


@pytest.mark.parametrize(
    "log_k",
    [
        wall(lambda x: abs(x[:, 1] - 0.41) < 0.11),
        lambda x: -14.0 * (abs(x[:, 0] - 0.4 - 0.2 * x[:, 1]) < 0.15),
        lambda x: 3 * np.sin(5 * x[:, 0]) * np.cos(7 * x[:, 1]),
    ],
    ids=["a wide gate", "a whole wall", "a smooth field"],
)
def test_what_the_cells_resolve_is_no_breach(log_k):
    assert closed_share(site(log_k), 2) == 0
