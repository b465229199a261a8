"""Point sources, and the head at and near them, against closed forms."""

import numpy as np
import pytest
from elliptic_cases import ACROSS, SIDES, constant_k, draws, model, outputs
from scipy import special
from site_examples import ELEMENTS, block, cases, cube, pumped_head, read

import ratio_uq as ru


def around(well, sides=SIDES, **options):
    return ru.darcy(dirichlet=dict.fromkeys(sides, pumped_head(well)), wells=[well], **options)


@pytest.mark.parametrize(("shape", "degree"), ELEMENTS)
def test_a_well_is_a_point_source_on_every_level(shape, degree):
    """By reciprocity, the share of the rate that leaves at x = 1 is the well's own x."""
    domain = block(shape, levels=2)
    wells = [ru.Well([0.37, 0.41, 0.77][: domain.dimension], 3.0), ru.Well([0.5] * domain.dimension, -1.0)]
    equation = ru.darcy(dirichlet={"ends": 0.0}, wells=[*wells, wells[0]])
    flows = read(equation, domain, [ru.Flux("out"), ru.Flux("ends")], [0, 1], degree=degree)
    assert flows == pytest.approx(np.array([[2 * 3 * 0.37 - 0.5, 5.0]] * 2), abs=1e-9)


@pytest.mark.parametrize(
    ("dimension", "shape", "degree"),
    cases(
        [(d, s, n) for d in (2, 3) for s in ("simplex", "tensor") for n in (1, 2)], quick=[(2, "simplex", 1)]
    ),
)
@pytest.mark.parametrize("place", [(0.5, 0.5, 0.5), (0.43, 0.56, 0.61)], ids=["on a vertex", "in a cell"])
def test_the_heads_at_and_near_a_well_are_thiems_on_every_level(dimension, shape, degree, place):
    well, domain = ru.Well(place[:dimension], -1.0, radius=1e-3), cube(dimension, 5, shape)
    along = np.eye(dimension)[0]
    points = [ru.Point(well.x + r * along) for r in (0, 5e-4, 2e-3, 0.02)]
    levels = range(5 if dimension == 2 else 4 - degree)
    heads = read(around(well, domain.boundaries), domain, points, levels, degree=degree)
    exact = pumped_head(well)(well.x + np.outer([1e-3, 1e-3, 2e-3, 0.02], along))
    assert abs(heads - exact).max() < 1e-3


def test_the_head_in_a_wide_well_stays_right_once_the_cells_are_smaller_than_it():
    well = ru.Well([0.43, 0.56], -1.0, radius=0.1)
    heads = read(around(well), cube(), [ru.Point(well.x)], range(4))
    assert heads == pytest.approx(np.log(0.1) / (2 * np.pi), abs=1e-4)


@pytest.mark.parametrize(("place", "share"), [([0.43, 0.0], 1 / 2), ([0.0, 0.0], 1 / 4)])
def test_a_well_on_a_closed_boundary_draws_from_a_part_of_the_circle(place, share):
    well = ru.Well(place, -1.0, radius=1e-3)
    sides = ["right", "top", "left"][: 3 if place[0] else 2]
    equation = ru.darcy(dirichlet=dict.fromkeys(sides, pumped_head(well, share)), wells=[well])
    heads = read(equation, cube(), [ru.Point(place)], range(4))
    assert heads == pytest.approx(np.log(1e-3) / (2 * np.pi * share), abs=2e-3)


def test_a_well_between_two_rocks_feels_their_mean_conductivity():
    well = ru.Well([0.5, 0.47], -1.0, radius=1e-3)
    prior = constant_k(mean=ru.Raster.from_array([[1.0, 9.0]], [0, 0], [0.5, 1.0]).log())
    equation = ru.darcy(dirichlet=dict.fromkeys(SIDES, pumped_head(well, 5.0)), wells=[well])
    heads = read(equation, cube(), [ru.Point(well.x)], range(4), prior)
    assert heads[1:] == pytest.approx(np.log(1e-3) / (2 * np.pi * 5), abs=2e-4)


def test_a_well_in_a_turned_anisotropic_aquifer_with_a_thickness():
    """In coordinates that make the aquifer isotropic, the bore is an ellipse with the mean of its half axes."""
    well, turn = ru.Well([0.43, 0.56], -1.0, radius=1e-3), np.exp(-1j * np.radians(30))

    def head(x):
        z = (np.atleast_2d(x) - well.x) @ [1, 1j] * turn
        return np.log(np.hypot(z.real / 2, z.imag / 0.5)) / (2 * np.pi * 3)

    options = {"thickness": 3.0, "anisotropy": [4, 0.25], "angle": 30}
    equation = ru.darcy(dirichlet=dict.fromkeys(SIDES, head), wells=[well], **options)
    heads = read(equation, cube(), [ru.Point(well.x), ru.Point([0.44, 0.57])], range(4))
    exact = [np.log(1e-3 * (1 / 2 + 2) / 2) / (2 * np.pi * 3), head([0.44, 0.57])[0]]
    assert abs(heads - exact).max() < 2e-4


def test_de_glees_drawdown_in_a_leaky_aquifer():
    well, reach = ru.Well([0.43, 0.56], -1.0, radius=1e-3), 0.25

    def head(x):
        return 7 - special.k0(np.linalg.norm(np.atleast_2d(x) - well.x, axis=1) / reach) / (2 * np.pi)

    equation = ru.darcy(
        dirichlet=dict.fromkeys(SIDES, head), wells=[well], leaky={"everywhere": (reach**-2, 7)}
    )
    heads = read(equation, cube(levels=5), [ru.Point(well.x), ru.Point([0.7, 0.56])], [0, 2, 4])
    errors = abs(heads - head([[0.431, 0.56], [0.7, 0.56]])).max(axis=1)
    assert (errors < [5e-2, 5e-3, 5e-4]).all()


def test_the_differences_of_levels_fall_at_a_well_in_a_random_field():
    well = ru.Well([0.43, 0.56], -1.0, radius=1e-3)
    prior = ru.Lognormal(ru.Gaussian(length=0.4), terms=12)
    built = model(ru.darcy(dirichlet=ACROSS, wells=[well]), cube(levels=5), prior, [ru.Point(well.x)])
    xi = draws(built, 4, 16)
    heads = np.array([outputs(built, level, xi[:, : built.dimension(level)])[:, 0] for level in range(5)])
    differences = np.sqrt((np.diff(heads, axis=0) ** 2).mean(axis=1))
    # Left alone, each would be ln 2 / 2πk, or 0.11 for k = 1. The slope of k at the well leaves O(h).
    assert (differences[2:] < differences[:-2] / 2.5).all()
    assert differences[-1] < 0.01


def test_a_small_average_around_a_well_is_right_on_a_coarse_mesh():
    well = ru.Well([0.43, 0.56], -1.0)
    mean = read(around(well), cube(), [ru.Average(well.x, 0.01)], [1])
    assert mean == pytest.approx((np.log(0.01) - 1 / 2) / (2 * np.pi), abs=1e-4)


def test_the_head_at_a_well_needs_its_radius_unless_the_well_is_off():
    at_well = [ru.Point([0.5, 0.5])]
    with pytest.raises(ValueError, match=r"lies at a well.*give Well.* a radius"):
        read(around(ru.Well([0.5, 0.5], -1.0)), cube(), at_well, [0])
    assert read(around(ru.Well([0.5, 0.5], 0.0)), cube(), at_well, [0]) == pytest.approx(0)


@pytest.mark.slow
def test_in_one_dimension_the_head_at_a_well_is_finite():
    equation = ru.darcy(dirichlet={"left": 0.0, "right": 0.0}, wells=[ru.Well(0.25, -1.0)])
    assert read(equation, cube(1), [ru.Point(0.25)], [0]) == pytest.approx(-0.25 * 0.75)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [ru.Well([0.5, np.nan], 1.0)], "needs a point"),
        (lambda: [ru.Well([0.5, 0.5], "1")], "rate of a Well"),
        (lambda: [ru.Well([0.5, 0.5], 1.0, radius=0)], "radius must be a positive"),
        (lambda: [[0.5, 0.5, 1.0]], "must be a list of Well"),
        (lambda: [ru.Well([0.5, 0.5, 0.5], 1.0)], "has 3 coordinates"),
        (lambda: [ru.Well([0.5, 1.5], 1.0)], "outside the mesh"),
        (lambda: [ru.Well([1.0, 0.3], 1.0)], "lies on 'right', where the head is fixed"),
    ],
)
def test_a_bad_well_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        model(ru.darcy(dirichlet=ACROSS, wells=make()))


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
@pytest.mark.parametrize(("depth", "sign"), [(0.0, 1), (0.5, 1), (0.5, -1)], ids=["on", "below", "fixed"])
def test_a_well_at_the_top_of_a_layer_of_flat_cells(depth, sign, shape):
    """The top is closed, or with sign -1 it has a fixed head. The well's images in it and the base give the head."""
    well, n = ru.Well([430, 560, 10 - depth], -1.0, radius=0.1), np.arange(-500, 501)

    def head(x):
        plan = ((x[:, :2] - well.x[:2]) ** 2).sum(axis=1, keepdims=True)
        images = sum(1 / np.sqrt(plan + (x[:, 2:] - z - 20 * n) ** 2) for z in (well.x[2], -well.x[2]))
        return -images @ sign ** abs(n) / (4 * np.pi)

    domain = ru.Domain.box([[0, 0, 0], [1000, 1000, 10]], cells=[4, 4, 1], levels=3, shape=shape)
    fixed = dict.fromkeys(SIDES, head) | ({"front": 0.0} if sign < 0 else {})
    heads = read(ru.darcy(dirichlet=fixed, wells=[well]), domain, [ru.Point(well.x)], range(3))[:, 0]
    assert (abs(heads - head(np.add([well.x], [0.1, 0, 0]))) < [0.04, 0.03, 0.015]).all()
