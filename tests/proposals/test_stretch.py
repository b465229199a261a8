"""Stretched proposals, and when `auto` takes them."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from toy_models import bits

import ratio_uq as ru
from benchmarks.closed_forms import DifferentiableLinearGaussian, measurements
from ratio_uq.core.likelihood import log_likelihood
from ratio_uq.proposals.modes import Modes
from ratio_uq.proposals.shift import ShiftProposal
from ratio_uq.proposals.stretch import Stretched

FAR = ru.Data([2.0, -1.5, 1.5], 1.0)


class TwoBranches:
    """Observes |ξ₀ + 0.1|, so that the posterior has a second branch opposite its mode."""

    levels, qoi_names = 1, ("first",)

    def dimension(self, level):
        return 2

    def cost(self, level):
        return 1.0

    def evaluate(self, level, xi):
        return ru.Outputs(abs(xi[:, :1] + 0.1), xi[:, :1])

    def derivative(self, level, xi, directions):
        jacobian = np.sign(xi[:, :1, None] + 0.1) * [1.0, 0.0]
        return self.evaluate(level, xi), jacobian if directions is None else jacobian @ directions


@pytest.mark.parametrize("step", [[], [0.5], [0.5, -0.3, 0.2]])
@pytest.mark.parametrize("direction", [[], [0.6, -0.8]])
def test_the_weights_are_the_likelihood_times_the_ratio_of_densities(direction, step):
    model = DifferentiableLinearGaussian()
    shift, seen = Stretched(ShiftProposal(Modes(model, FAR)), np.array(direction), np.array(step)), []
    shift.prepare(1)
    evaluate, model.evaluate = model.evaluate, lambda level, xi: seen.append(xi) or evaluate(level, xi)
    rows = shift.simulate(1, np.random.default_rng(0).normal(size=(5, 10)))
    g, centre, step = (np.pad(each, (0, 10 - len(each))) for each in (direction, shift.modes[0].point, step))
    prior, proposal = (
        multivariate_normal(np.zeros(10)),
        multivariate_normal(centre + step, np.eye(10) + np.outer(g, g)),
    )
    ratio = prior.logpdf(seen[0]) - proposal.logpdf(seen[0])
    assert rows[:, 0] == pytest.approx(log_likelihood(FAR, rows[:, 2:5]) + ratio)


@pytest.mark.parametrize("noise", [1e-6, 1e-4])
def test_auto_stretches_rto_in_a_long_run(noise):
    model, data = DifferentiableLinearGaussian(shape="exp"), measurements(noise)
    mean, _, log_z, _ = model.exact(data, 1)
    auto, plain = (
        ru.estimate(model, data, method="mc", level=1, tol=0.008, proposal=name) for name in ("auto", "rto")
    )
    assert (auto.proposal, auto.converged, "stretched" in auto.notes[0]) == ("rto", True, True)
    assert abs(auto.mean[0] - mean) < 4 * auto.std_error[0]
    assert abs(auto.log_z - log_z) < 4 * auto.log_z_error
    assert auto.levels[0].variance[0] < plain.levels[0].variance[0]


def test_auto_shifts_without_a_store_and_keeps_the_prior_with_one(tmp_path):
    model = DifferentiableLinearGaussian(shape="exp")
    mean, _, log_z, _ = model.exact(FAR)
    shifted, stored = (
        ru.estimate(model, FAR, method="mlmc", tol=0.02, store=each) for each in (None, tmp_path)
    )
    assert (shifted.proposal, shifted.converged, stored.proposal) == ("shift", True, "prior")
    assert abs(shifted.mean[0] - mean) < 3 * shifted.rmse[0]
    assert abs(shifted.log_z - log_z) < 3 * shifted.log_z_error
    assert shifted.levels[0].variance[0] < stored.levels[0].variance[0] / 1.5
    assert bits(stored) == bits(
        ru.estimate(model, FAR, method="mlmc", tol=0.02, proposal="auto", store=tmp_path)
    )


def test_auto_does_not_shift_away_from_a_second_branch():
    result = ru.estimate(TwoBranches(), ru.Data([2.0], 0.09), tol=0.02)
    assert (result.proposal, result.converged) == ("prior", True)


def test_auto_does_not_shift_where_an_event_is_too_rare_to_judge():
    model = DifferentiableLinearGaussian(shape="step", threshold=-3.2)
    evaluate, model.qoi_names = model.evaluate, ("step", "first")
    model.evaluate = lambda level, xi: (out := evaluate(level, xi))._replace(qoi=np.c_[out.qoi, xi[:, 0]])
    assert ru.estimate(model, FAR, level=0, tol=0.005).proposal == "prior"


def test_a_broken_derivative_leaves_auto_with_the_prior():
    model = DifferentiableLinearGaussian()
    model.derivative = lambda *_: 1 / 0
    assert ru.estimate(model, measurements(), level=0, tol=0.003).proposal == "prior"


class ScaledObservations:
    """Observes ξ₀ to ξ₈, each times exp(c ξ₉). With data of 0 and little noise, ξ₉ has the posterior N(-9c, 1)."""

    levels, qoi_names = 1, ("last",)

    def __init__(self, c):
        self.c = c

    def dimension(self, level):
        return 10

    def cost(self, level):
        return 1.0

    def evaluate(self, level, xi):
        return ru.Outputs(xi[:, :9] * np.exp(self.c * xi[:, 9:]), xi[:, 9:])

    def derivative(self, level, xi, directions):
        outputs = self.evaluate(level, xi)
        by_own = np.exp(self.c * xi[:, 9:, None]) * np.eye(9)
        jacobian = np.concatenate([by_own, self.c * outputs.observations[:, :, None]], axis=2)
        return outputs, jacobian if directions is None else jacobian @ directions


def test_auto_evens_out_weights_whose_logarithm_is_linear_even_in_a_short_run():
    model, data = ScaledObservations(0.1), ru.Data(np.zeros(9), 1e-8)
    auto, plain = (ru.estimate(model, data, method="mc", tol=0.06, proposal=name) for name in ("auto", "rto"))
    assert (auto.proposal, auto.converged) == ("rto", True)
    assert abs(auto.mean[0] + 0.9) < 4 * auto.std_error[0]
    assert abs(auto.log_z - (9 * np.log(1e-4) + 0.9**2 / 2)) < 4 * auto.log_z_error
    assert auto.ess / auto.levels[0].samples > 0.8 > 0.55 > plain.ess / plain.levels[0].samples


def test_a_pilot_with_hopeless_weights_is_judged_after_the_shift():
    model, data = ScaledObservations(0.3), ru.Data(np.zeros(9), 1e-8)
    results = [ru.estimate(model, data, method="mc", tol=0.06, seed=seed) for seed in range(4)]
    assert all((result.proposal, result.converged) == ("rto", True) for result in results)
    assert all(abs(result.mean[0] + 2.7) < 4 * result.std_error[0] for result in results)
