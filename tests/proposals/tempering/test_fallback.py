"""auto holds rto against the prior's pilot, and tempers where one map cannot follow the posterior."""

import numpy as np
import pytest

import ratio_uq as ru
from benchmarks.tempering.zones import Zones

TWO_BRANCHES = Zones((0.5,), 2.0, 2.0, (0.375, 0.875), (0.807, 0.187), 0.005)
FALSE_MODE = Zones((0.25,), 2.0, 1.0, (0.125, 0.5), (1.201, 0.466), 0.01)
SOUND = Zones((0.5,), 1.0, 2.0, (0.25, 0.5, 0.75), (0.93, 0.76, 0.44), 0.005)


@pytest.mark.parametrize(
    ("zones", "proposal"), [(TWO_BRANCHES, "tempered"), (FALSE_MODE, "rto"), (SOUND, "rto")]
)
def test_auto_matches_a_grid(zones, proposal):
    result, truth = ru.estimate(zones.model(), zones.data(), tol=0.03), zones.truth()
    assert (result.proposal, result.converged) == (proposal, True)
    assert np.all(np.abs(result.mean - truth.mean) < 4 * result.rmse)
    assert result.variance == pytest.approx(truth.variance, rel=0.25)
    assert abs(result.log_z - truth.log_z) < 4 * result.log_z_error


def test_heavy_weights_in_few_dimensions_do_not_lead_to_more_of_rto():
    zones = Zones((0.5,), 2.0, 1.0, (0.125, 0.25, 0.875), (1.032467, 1.001567, 0.32076), 0.01)
    result = ru.estimate(zones.model(), zones.data(), tol=0.03, seed=327)
    assert result.converged
    assert result.proposal != "rto"
    assert np.all(np.abs(result.mean - zones.truth().mean) < 4 * result.rmse)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_few_lost_solves_betray_a_branch_beyond_a_fold(seed, stored, tmp_path):
    zones = Zones((0.875,), 1.0, 0.5, (0.75,), (0.5728570220975313,), 0.01)
    result = ru.estimate(zones.model(), zones.data(), tol=0.03, seed=seed, store=tmp_path if stored else None)
    assert result.converged
    assert result.proposal != "rto"
    assert np.all(np.abs(result.mean - zones.truth().mean) < 4 * result.rmse)


def test_rto_by_name_says_what_it_has_missed():
    result = ru.estimate(TWO_BRANCHES.model(levels=1), TWO_BRANCHES.data(), tol=0.03, proposal="rto")
    assert (result.proposal, result.converged) == ("rto", False)
    assert "Try proposal='tempered'" in result.warnings[-1]


def test_the_maps_of_a_posterior_with_two_branches():
    fields, truth = (
        ru.posterior_fields(TWO_BRANCHES.model(), TWO_BRANCHES.data(), level=0),
        TWO_BRANCHES.truth(),
    )
    assert fields.converged
    assert np.unique(fields.log_k_mean.x.array.round(6)) == pytest.approx(np.sort(truth.mean), abs=0.07)
    assert np.unique(fields.log_k_sd.x.array.round(6)) == pytest.approx(
        np.sort(truth.variance**0.5), rel=0.05
    )


def test_rows_about_a_second_mode_are_not_taken_for_the_first_ones(tmp_path):
    model, data = FALSE_MODE.model(levels=1), FALSE_MODE.data()
    assert not ru.estimate(model, data, samples=256, proposal="rto", store=tmp_path).converged
    result = ru.estimate(model, data, tol=0.03, store=tmp_path)
    assert (result.proposal, result.converged) == ("rto", True)
    assert np.all(np.abs(result.mean - FALSE_MODE.truth().mean) < 4 * result.rmse)


def test_a_map_that_misses_a_branch_is_given_up_before_its_dear_rounds():
    model, jacobians = TWO_BRANCHES.model(levels=1), []

    def counted(level, xi, directions, derivative=model.derivative):
        jacobians.append(len(xi))
        return derivative(level, xi, directions)

    model._derivative = counted
    result = ru.estimate(model, TWO_BRANCHES.data(), method="mc", tol=2e-5, budget=2e6 * model.cost(0))
    assert result.proposal == "tempered"
    assert sum(jacobians) < 20_000  # the budget would pay for 140,000 samples of rto
    assert np.all(np.abs(result.mean - TWO_BRANCHES.truth().mean) < 4 * result.rmse)
