"""Features far thinner than the regular probes are apart, whose integrals are known."""

import numpy as np
import pytest

import ratio_uq as ru
from ratio_uq.pde.resolution.comparison import Comparison
from ratio_uq.pde.resolution.given import GivenFunction

SITE = [[0, 0, 0], [1e4, 1e4, 100]]


def sizes(function, bounds, role="amount", sampled_at="gauss points", part=None, shape="simplex"):
    domain = ru.Domain.box(bounds, cells=4, levels=1, shape=shape)
    given = GivenFunction("it", function, role, sampled_at, part)
    return [gap.size for gap in Comparison(given, domain, degree=1).gaps(0)]


def test_a_thin_aquitard_below_the_datum_holds_most_of_the_resistance():
    def k(x):
        return np.where(abs(x[:, 2] + 37.3) < 0.01, 2e-5, 1.0)

    lost = sizes(k, [[5e5, 4e6, -100], [5.1e5, 4.01e6, 0]], "conductance", "centres")[1]
    assert lost == pytest.approx(10 / 11, abs=0.02)


def test_so_does_one_that_dips():
    def k(x):
        return np.where(abs(x[:, 2] - 37.3 - 0.001 * x[:, 0]) < 0.01, 2e-5, 1.0)

    # Its volume comes from a few lines of probes that hit it, so it is rough.
    assert sizes(k, SITE, "conductance", "centres")[1] == pytest.approx(10 / 11, abs=0.2)


def disc(radius):
    """As much water again as the background gives."""
    return lambda x: 1 + 1e8 / np.pi / radius**2 * (np.hypot(x[:, 0] - 6230, x[:, 1] - 2970) < radius)


def test_a_borehole_counts_with_its_whole_length():
    assert sizes(disc(1), SITE)[0] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
def test_a_small_pond_on_the_top_of_a_block_is_found(shape):
    whole, _ = sizes(disc(3), SITE, sampled_at="nodes", part="front", shape=shape)
    assert whole == pytest.approx(-0.5, abs=0.03)


def test_a_well_at_negative_coordinates_is_found():
    def source(x):
        return 1 + 1e8 / np.pi * (np.hypot(x[:, 0] + 3230, x[:, 1] - 2970) < 1)

    assert sizes(source, [[-5e3, -5e3], [5e3, 5e3]])[:2] == pytest.approx([0.5, -0.5], abs=0.03)
