"""The cut in variance from one more head, and the fields of draws."""

from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from toy_models import Scalar

import ratio_uq as ru

NOISE = 0.2**2


def linear_gaussian(*wells):
    """k is all but fixed, so each head is linear in the normal recharge and the two normal boundary heads."""
    heads = {"left": ru.Unknown(1.0, sd=0.5), "right": ru.Unknown(0.0, sd=0.3)}
    return ru.EllipticModel(
        ru.Domain.box([0, 1], cells=8, levels=1),
        ru.Lognormal(basis=[lambda x: x[:, 0]], scales=[1e-9]),
        ru.darcy(source=ru.Unknown(1.0, sd=3.0), dirichlet=heads),
        observations=[ru.Point([x]) for x in wells],
        qoi={"outflow": ru.Flux("right"), "head": ru.Point([0.875])},
    )


def exact_variances(model, noise):
    outputs = np.hstack(
        model.evaluate(0, np.vstack([np.eye(model.dimension(0)), np.zeros(model.dimension(0))]))
    )
    observed, qoi = np.hsplit(outputs[:-1] - outputs[-1], [model.observation_count])
    covariance = np.linalg.inv(np.eye(len(qoi)) + observed / noise @ observed.T)
    return np.diag(qoi.T @ covariance @ qoi)


@pytest.mark.parametrize("proposal", ["prior", "rto", "tempered"])
def test_the_predicted_cut_is_that_of_really_adding_the_head(proposal):
    model, data = linear_gaussian(0.25), ru.Data([0.9], NOISE)
    fields = ru.posterior_fields(model, data, level=0, samples=2**14, proposal=proposal)
    nodes = fields.pressure_mean.function_space.tabulate_dof_coordinates()[:, 0]
    before = exact_variances(model, NOISE)
    for x, noise in [(0.25, None), (0.625, None), (1.0, 0.01)]:
        really = 1 - exact_variances(linear_gaussian(0.25, x), np.array([NOISE, noise or NOISE])) / before
        predicted = [
            fields.variance_cut(name, noise).x.array[np.isclose(nodes, x)][0] for name in model.qoi_names
        ]
        assert predicted == pytest.approx(really, abs=0.025 if proposal == "tempered" else 0.005)


def test_a_fixed_head_is_worth_nothing_and_a_broken_qoi_spoils_no_map():
    qoi = {"flow": ru.Flux("right"), "fixed": ru.Point([0.0]), "log": ru.Derived(np.log, ru.LogK([0.2]))}
    prior = ru.Lognormal(basis=[lambda x: 1.0 * (x[:, 0] < 0.5)])
    domain = ru.Domain.box([0, 1], cells=4, levels=1)
    model = ru.EllipticModel(domain, prior, ru.darcy(dirichlet={"left": 1.0, "right": 0.3}), qoi=qoi)
    fields = ru.posterior_fields(model, level=0, samples=512)
    # The outflow is a linear function of each inner head.
    assert np.sort(fields.variance_cut("flow").x.array) == pytest.approx([0, 0, 1, 1, 1])
    assert not fields.variance_cut("fixed").x.array.any()
    assert np.isnan(fields.variance_cut("log").x.array).all()
    assert (fields.converged, list(fields.maps.worth)) == (True, ["flow", "fixed"])
    with pytest.raises(ValueError, match="unknown QoI 'flux'"):
        fields.variance_cut("flux")
    with pytest.raises(ValueError, match="negative"):
        fields.variance_cut("flow", -1)


def test_each_draw_is_a_time_step_for_paraview(tmp_path):
    draws = ru.posterior_draws(linear_gaussian(0.25), ru.Data([0.9], NOISE), 5)
    draws.write(tmp_path / "draws.xdmf")
    steps = ElementTree.parse(tmp_path / "draws.xdmf").findall("Domain/Grid[@CollectionType='Temporal']/Grid")
    assert [step.find("Time").get("Value") for step in steps] == list("01234")
    with h5py.File(tmp_path / "draws.h5") as file:

        def read(step, path):
            return file[step.find(f"{path}/DataItem").text.split(":")[1]][:]

        at_well = np.isclose(read(steps[0], "Geometry")[:, 0], 0.25)
        heads = [read(step, "Attribute[@Name='pressure']")[at_well] for step in steps]
        assert read(steps[4], "Attribute[@Name='log_k']").shape == (8,)
    assert np.array(heads) == pytest.approx(draws.observations)
    with pytest.raises(ValueError, match="need an EllipticModel"):
        ru.posterior_draws(Scalar(), None, 2).write(tmp_path / "no.xdmf")


def test_the_scale_of_the_noise_follows_the_data_in_the_maps():
    scale, ones = ru.Unknown(1.0, log_sd=1.0), ru.Lognormal(basis=[lambda x: np.ones(len(x))], scales=0.3)

    def column(source):
        equation = ru.darcy(source, {"left": 1.0, "right": 0.0})
        return ru.EllipticModel(
            ru.Domain.box([0, 1], levels=1), ones, equation, [ru.Point(0.5)], {"s": scale}
        )

    data = ru.Data([0.45], 0.05**2, scale=scale)
    fields = ru.posterior_fields(column(1.0), data, level=0)
    expected = ru.estimate(column(1.0), data, level=0, samples=4096).mean[0]
    assert fields._result.mean[0] == pytest.approx(expected, rel=0.03)
    assert expected > 2.5  # the prior's mean is 1.65
    with pytest.raises(ValueError, match="use another Unknown"):
        ru.posterior_fields(column(scale), data, level=0)
