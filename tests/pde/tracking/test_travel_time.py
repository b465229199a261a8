"""Travel times against closed forms, and particles that never arrive."""

import numpy as np
import pytest
import ufl
from elliptic_cases import ACROSS, SIDES, constant_k, diffusion, draws, model, outputs, square
from site_examples import ELEMENTS, block, cases, cube, pumped_head, read

import ratio_uq as ru
from ratio_uq.pde.tracking.tracker import Tracker

THROUGH = {"in": 1.0, "out": 0.0}


@pytest.mark.parametrize(("shape", "degree"), ELEMENTS)
def test_uniform_flow_to_every_kind_of_destination(shape, degree):
    domain = block(shape)
    d = domain.dimension
    start = [0.1, 0.3, 0.6][:d]
    journeys = [
        (start, None, 0.9),
        ([0.0] * d, "out", 1.0),  # along an edge of the domain
        (start, ["out", "fault"], 0.4),
        (start, lambda x: x[:, 0] - 0.77, 0.67),
        (start, [[0.5, 0], [0.5, 1]], 0.4),  # on the sides of cells
        (start, [[1, 0], [1, 0.3], [1, 1]], 0.9),
        (start, [[0.3, 0.9], [0.3, 0.5], [0.8, 0.5], [0.6, 0.1]], 0.6),
    ][: 4 if d == 1 else None]
    times = [ru.TravelTime(x, 0.25, to) for x, to, _ in journeys]
    # The flux of a crooked hexahedron is no polynomial.
    level, error = (3 - degree, 1e-3) if shape == "hexahedron" else (1, 1e-6)
    found = read(ru.darcy(dirichlet=THROUGH, thickness=3.0), domain, times, [level], degree=degree)
    assert found[0] == pytest.approx([0.25 * length for *_, length in journeys], abs=error)


def test_map_coordinates_and_a_region_upstream():
    domain, corner = block(origin=5.4e6, size=1000.0), np.full(2, 5.4e6)
    equation = ru.darcy(dirichlet={"in": 400.0, "out": 401.0}, thickness=3.0)
    time = ru.TravelTime(corner + np.array([900, 300]), 0.25, to="clay")
    assert read(equation, domain, [time], [2], constant_k(mean=np.log(1e-5))) == pytest.approx(
        0.25 * 400 / 1e-8
    )


def test_layers_along_and_across_the_flow():
    k = np.array([1e-4, 3.0, 1e3, 0.5])
    equation, starts = ru.darcy(dirichlet=ACROSS, thickness=3.0), [[0.0, y] for y in (0.9, 0.6, 0.26, 0.1)]
    times = [ru.TravelTime(x, 0.25) for x in starts]
    along = constant_k(mean=ru.Raster.from_array(k[:, None], [0, 0], [1, 0.25]).log())
    across = constant_k(mean=ru.Raster.from_array(k[None], [0, 0], [0.25, 1]).log())
    assert read(equation, square(), times, [1], along)[0] == pytest.approx(0.25 / k, rel=1e-6)
    assert read(equation, square(), times, [1], across) == pytest.approx(0.25 * np.mean(1 / k), rel=1e-6)


def test_recharge_speeds_a_particle_up_while_porosity_and_thickness_slow_it():
    """The flux is x, so the time is ∫ n b / x dx."""
    equation = ru.darcy(1.0, {"right": 0.0}, thickness=lambda x: 1 + x[:, 0])
    time = ru.TravelTime([0.2, 0.37], lambda x: 0.5 * x[:, 0])
    errors = abs(read(equation, cube(), [time], [1, 3])[:, 0] / (0.5 * (0.8 + 0.48)) - 1)
    assert (errors < [2e-2, 2e-3]).all()


@pytest.mark.parametrize(
    ("dimension", "shape", "degree"),
    cases(
        [(d, s, n) for d in (2, 3) for s in ("simplex", "tensor") for n in (1, 2)], quick=[(2, "simplex", 1)]
    ),
)
@pytest.mark.parametrize("place", [(0.5, 0.5, 0.5), (0.43, 0.56, 0.51)], ids=["on a vertex", "in a cell"])
def test_radial_flow_converges_faster_than_at_first_order(dimension, shape, degree, place):
    """The well pumps the pore volume between the start and its wall."""
    well, domain = ru.Well(place[:dimension], -2.0, radius=0.05), cube(dimension, 6, shape)
    rays = np.random.default_rng(0).normal(size=(8, dimension))
    times = [ru.TravelTime(well.x + 0.3 * ray / np.linalg.norm(ray), 0.25, well, limit=1.0) for ray in rays]
    equation = ru.darcy(dirichlet=dict.fromkeys(domain.boundaries, pumped_head(well)), wells=[well])
    volume = np.pi * (0.3**2 - 0.05**2) if dimension == 2 else 4 / 3 * np.pi * (0.3**3 - 0.05**3)
    finest = (6 if dimension == 2 else 4) - degree
    found = read(equation, domain, times, [finest - 2, finest], degree=degree)
    coarse, fine = np.sqrt(((found / (0.25 * volume / 2) - 1) ** 2).mean(axis=1))
    # First order would give 4. The well's place in its cell changes with the level, and makes the ratio uneven.
    assert fine < min(coarse / 6, 3e-3 if dimension == 2 else 6e-2)


def test_a_well_weaker_than_the_flow_through_its_cell_takes_its_share_of_the_particles():
    well = ru.Well([0.6, 0.52], -0.05)
    starts = (np.arange(100) + 0.5) / 500 + 0.4
    times = [ru.TravelTime([0.0, y], 0.25, well, limit=9.0) for y in starts]
    found = read(ru.darcy(dirichlet=ACROSS, wells=[well]), cube(), times, [0])
    assert 0.2 * (found < 9).mean() == pytest.approx(0.05, rel=0.1)


def test_a_gaining_river_ends_the_journey_and_a_losing_one_does_not():
    """With T = 2 and the stage h, the head at the river is p = (4 + 3 h) / 9."""
    times = [ru.TravelTime([0.1, 0.3], 0.25, to) for to in (None, "out")]
    for stage in (0.25, 1.0):
        leaky = {"fault": (3.0, stage), "out": (4.0, 0.0)}
        found = read(ru.darcy(dirichlet={"in": 1.0}, leaky=leaky, thickness=2.0), block(), times, [1])
        p = (4 + 3 * stage) / 9
        before, after = 0.5 * 0.4 / (4 * (1 - p)), 0.5 * 0.5 / (2 * p)
        assert found[0] == pytest.approx([before + after * (stage > p), before + after], rel=1e-6)


def test_the_mean_time_of_the_inflow_is_the_pore_volume_over_the_flow_in_a_rough_field():
    """This holds only for a flux that conserves water. The inflow is even, so each particle stands for as much."""
    prior = ru.Lognormal(ru.Exponential(length=0.2, variance=2, norm=1), terms=100)
    times = {str(y): ru.TravelTime([0.0, y], 0.25) for y in (np.arange(200) + 0.5) / 200}
    built = model(ru.darcy(dirichlet={"right": 0.0}, neumann={"left": 2.0}), square(8), prior, (), times)
    found = outputs(built, 0)
    assert (found.std(axis=1) > 0.1 * found.mean(axis=1)).all()
    assert found.mean(axis=1) == pytest.approx(0.25 / 2, rel=0.01)


def test_each_sample_is_tracked_with_its_own_rate_stage_and_porosity():
    def time(rate, stage, porosity):
        equation = ru.darcy(
            dirichlet={"left": 1.0}, wells=[ru.Well([0.6, 0.4], rate)], leaky={"right": (2.0, stage)}
        )
        return model(equation, square(), constant_k(), (), {"time": ru.TravelTime([0.1, 0.45], porosity)})

    unknowns = ru.Unknown(-1.0, log_sd=1), ru.Unknown(0.0, sd=1), ru.Unknown(0.1, log_sd=1)
    uncertain = time(*unknowns)
    found = outputs(uncertain, 1, [[z, z, z, 0] for z in (-0.5, 0.5)])
    fixed = [outputs(time(-np.exp(z), z, 0.1 * np.exp(z)), 1, [0.0]) for z in (-0.5, 0.5)]
    assert found == pytest.approx(np.vstack(fixed), rel=1e-6)


def rough(qoi, **options):
    prior = ru.Lognormal(ru.Exponential(length=0.3, norm=1), terms=100)
    return model(ru.darcy(dirichlet=ACROSS, thickness=3.0), square(8, 4), prior, qoi=qoi, **options)


def test_the_solvers_agree_and_a_sample_does_not_depend_on_its_batch():
    qoi = {"time": ru.TravelTime([0.1, 0.5], 0.25)}
    batched, petsc = rough(qoi, solver="batched"), rough(qoi, solver="petsc")
    xi = draws(batched, 1, 11)
    assert outputs(batched, 1, xi) == pytest.approx(outputs(petsc, 1, xi), rel=1e-6)
    assert outputs(batched, 1, xi[9]) == pytest.approx(outputs(batched, 1, xi)[9:10], rel=1e-9)
    assert batched.derivative(1, xi, None)[0].qoi == pytest.approx(batched.evaluate(1, xi).qoi)


def test_the_variance_of_the_differences_of_levels_falls():
    built = rough({"time": ru.TravelTime([0.1, 0.5], 0.25)})
    xi = draws(built, 3, 128)
    times = [built.evaluate(level, xi[:, : built.dimension(level)]).qoi[:, 0] for level in range(4)]
    variances = np.diff(np.log(times), axis=0).var(axis=1)
    assert (variances[1:] < variances[:-1] / 2.5).all()


def test_the_cost_of_a_sample_counts_its_particles():
    time = ru.TravelTime([0.1, 0.5], 0.25)
    none, one, two = (rough(qoi).cost(0) for qoi in (None, {"a": time}, {"a": time, "b": time}))
    assert two - one == pytest.approx(one - none)
    assert one > 2 * none


def test_a_time_can_be_derived_from_and_observed_without_a_derivative():
    time = ru.TravelTime([0.1, 0.5], 0.25, limit=0.2)
    built = rough({"early": ru.Derived(lambda t: t < 0.2, time)}, observations=[time])
    found = outputs(built, 0, draws(built, 0, 20))
    assert built.derivative is None
    assert found[:, 0].max() == 0.2
    assert 0 < found[:, 1].sum() == (found[:, 0] < 0.2).sum()


def test_rto_tracks_no_particle_on_its_way_to_a_sample(monkeypatch):
    class Subclass(ru.EllipticModel):
        pass

    tracked, journeys = [], Tracker.journeys
    monkeypatch.setattr(
        Tracker,
        "journeys",
        lambda self, solved: tracked.append(len(solved.pressure)) or journeys(self, solved),
    )

    def mean_and_particles(kind):
        prior = ru.Lognormal(ru.Exponential(length=0.5, norm=1), terms=6)
        days = {"days": ru.TravelTime([0.1, 0.5], 0.25)}
        built = kind(square(), prior, ru.darcy(dirichlet=ACROSS), [ru.Point([0.3, 0.4])], days)
        tracked.clear()
        result = ru.estimate(built, ru.Data([0.6], 1e-3), level=0, samples=512, proposal="rto")
        return result.mean[0], sum(tracked)

    (mean, particles), (same, more) = map(mean_and_particles, (ru.EllipticModel, Subclass))
    assert mean == same
    assert particles < 2 * 512 < 4 * 512 < more  # a subclass may alter the outputs, so it gets no shortcut


def test_the_fingerprint_follows_every_argument():
    base = {"start": [0.1, 0.5], "porosity": 0.25, "to": "right", "limit": 9.0}
    fences = [[[x, 0], [x, 1]] for x in (0.5, 0.6)]
    changes = [
        {},
        {"start": [0.1, 0.6]},
        {"porosity": 0.3},
        {"limit": 8.0},
        *({"to": to} for to in (None, *fences)),
    ]
    prints = {rough({"time": ru.TravelTime(**base | change)}).fingerprint for change in changes}
    assert len(prints) == len(changes)


@pytest.mark.slow
def test_a_particle_follows_the_flux_of_a_users_own_forms():
    def forms(k, p, v, g):
        return diffusion(3 * k, p, v) * g.dx + 3 * p * v * g.ds("right"), ufl.as_ufl(1.5) * v * g.ds("left")

    assert read(ru.Equation(forms), square(), [ru.TravelTime([0.1, 0.3], 0.25)], [1]) == pytest.approx(0.15)


WELL = ru.Well([0.6, 0.5], -1.0, radius=0.01)


@pytest.mark.parametrize(
    ("options", "start", "to", "ending"),
    [
        (
            {"dirichlet": THROUGH, "thickness": 3},
            [0.1, 0.3],
            "in",
            r"leaves through the boundary at \(1, 0.3\)",
        ),
        ({"dirichlet": THROUGH, "wells": [WELL]}, [0.1, 0.5], "out", r"is pumped by the well at \(0.[56]"),
        (
            {"dirichlet": {"ends": 1, "fault": 0}, "thickness": 3},
            [0.1, 0.3],
            "out",
            r"drains into a line at \(0.5,",
        ),
        ({"dirichlet": {"ends": 5}, "thickness": 3}, [0.1, 0.3], None, r"comes to rest at \(0.1, 0.3\)"),
        ({"dirichlet": {"ends": 0}, "thickness": 3, "source": -1}, [0.1, 0.3], None, "comes to rest"),
    ],
)
def test_a_particle_that_never_arrives_is_an_error_or_counts_as_the_limit(options, start, to, ending):
    with pytest.raises(RuntimeError, match=f"never arrives.*{ending}"):
        read(ru.darcy(**options), block(), [ru.TravelTime(start, 0.25, to)], [0])
    assert read(ru.darcy(**options), block(), [ru.TravelTime(start, 0.25, to, limit=1e30)], [0]) == 1e30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": [2, 0.5]}, "outside the mesh"),
        ({"start": [0.601, 0.5]}, "starts in Well"),
        ({"start": [1, 0.5], "to": "right"}, "on 'right', where it is to arrive"),
        ({"porosity": 25}, "must be a fraction"),
        ({"porosity": lambda x: x[:, 0] - 0.5}, "must be a fraction"),
        ({"to": "rivr"}, "no boundary, line or region"),
        ({"to": ru.Well([0.2, 0.2], -1.0)}, "not one of the equation's wells"),
        ({"to": [0.5, 0.5]}, "`to` must be"),
        ({"to": [[5, 0], [5, 1]], "limit": 9}, "fence lies outside the mesh"),
        ({"to": lambda x: np.hypot(*(x - 0.4).T) - 0.01, "limit": 9}, "same sign at all vertices"),
        ({"to": []}, "`to` must be"),
        ({"limit": 0}, "limit of a TravelTime"),
    ],
)
def test_a_bad_travel_time_is_refused(arguments, message):
    equation = ru.darcy(dirichlet=dict.fromkeys(SIDES, 0.0), wells=[WELL])
    with pytest.raises(ValueError, match=message):
        read(equation, square(), [ru.TravelTime(**{"start": [0.1, 0.5], "porosity": 0.25} | arguments)], [0])


def test_a_porosity_with_unknowns_is_a_fraction_as_a_whole():
    share = ru.Unknown(0.1, log_sd=0.1)
    for porosity in (-share, 30 * share, 0.3 - share):
        with pytest.raises(ValueError, match="porosity must"):
            ru.TravelTime(0.05, porosity)
    porosities = share * (lambda x: 1 + x[:, 0]), 0.1 + share * (lambda x: x[:, 0] > 0.5)
    times = read(ru.darcy(dirichlet=ACROSS), cube(1), [ru.TravelTime(0.05, n) for n in porosities], [0])
    assert times[0] == pytest.approx([0.095 + 0.05 * (1 - 0.05**2), 0.145], rel=1e-3)
