"""The head at and near wells."""

import itertools

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.pde.darcy import Darcy
from ratio_uq.pde.equation import values_at
from ratio_uq.pde.forms.problem import Problem
from ratio_uq.pde.forms.readings import Reading
from ratio_uq.pde.forms.sphere import directions
from ratio_uq.pde.wells.drawdown import Drawdown
from ratio_uq.pde.wells.singularity import Singularity, image_of, isotropic, patch_radii
from ratio_uq.pde.wells.well import Well

_INSIDE = 0.99  # a well with a smaller share of its flow in the domain is on the boundary
_SAME_PLACE = 1e-8  # of the domain's extent: closer than this, only rounding tells a point from the well


def mean_head(problem: Problem, quantity: object, points: Array, weights: Array) -> Reading:
    """The mean of p over the points (n, d), with what the mesh misses of the wells near them.

    A single point in a bore stands for the mean over its wall.
    """
    equation, d = problem.spaces.equation, points.shape[1]
    wells = [well for well in equation.wells if well.rate != 0] if isinstance(equation, Darcy) else []
    if not wells or d == 1:  # in 1D the head at a well is finite, and the elements find it
        return Reading(mean=(points, weights))
    assert isinstance(equation, Darcy)
    first = problem.spaces.domain.level(0)
    least = _SAME_PLACE * np.ptp(first.vertices, axis=0).max()
    bores = [
        well for well in wells if len(points) == 1 and _distances(well, points)[0] <= (well.radius or least)
    ]
    for well in bores:
        if well.radius is None:
            raise ValueError(
                f"{quantity} lies at a well, where the head depends on the size of the bore: "
                f"give {well} a radius"
            )
    bore = max(bores, key=lambda well: well.radius or 0, default=None)
    if bore is not None:
        rays, weights = directions(d)
        points = bore.x + (bore.radius or 0) * rays
    if not (inside := first.contains(points)).any():
        return Reading(mean=(points, weights))  # which the level refuses
    points, weights = points[inside], weights[inside] / weights[inside].sum()

    tensor, drawdowns = equation.tensor(d), []
    radii = patch_radii(problem.space, problem.level, np.array([well.x for well in wells]), tensor)
    for well, radius in zip(wells, radii, strict=True):
        # Further out the error of the elements is no larger here than anywhere.
        near = np.linalg.norm(isotropic(points - well.x, tensor), axis=1) <= radius / 2
        if not near.any():
            continue
        singularity, wall = Singularity(problem.space, np.array(well.x), tensor, radius), well.radius or least
        if bore is not None and bore.x == well.x:
            exact = np.full(near.sum(), singularity.on_wall(bore.radius or 0))
        else:
            in_bore = _distances(well, points[near]) < wall
            exact = np.where(in_bore, singularity.on_wall(wall), singularity.exact(points[near]))
        missed = weights[near] @ (exact - singularity.discrete(points[near]))
        if d == 3 and singularity.share > _INSIDE:
            missed += weights[near] @ _missed_of_image(
                problem, np.array(well.x), tensor, radius, points[near]
            )
        around = well.x + wall * _compass(d)
        if not (within := first.contains(around)).all():
            missed /= singularity.share  # on the boundary, the whole rate flows through a part of the wall
        around = around[within] if within.any() else np.array([well.x])
        thickness = values_at(equation.known_thickness, around, "the thickness")
        drawdowns.append(Drawdown(well, missed, around, thickness / len(around), equation.thickness_unknowns))
    return Reading(mean=(points, weights), drawdowns=drawdowns or None)


def _missed_of_image(problem: Problem, x: Array, tensor: Array, radius: float, points: Array) -> Array:
    """A closed boundary near a well acts as a second well behind it, and a fixed head as the opposite of one."""
    if (found := image_of(problem.space, x, tensor, radius)) is None:
        return np.zeros(len(points))
    foot, place = found
    image = Singularity(problem.space, place, tensor, radius, is_image=True)
    fixed = any(problem.space.mesh.on_facets(name, [foot])[0] for name in problem.spaces.equation.dirichlet)
    return (-1 if fixed else 1) * (image.exact(points) - image.discrete(points))


def _distances(well: Well, points: Array) -> Array:
    return np.linalg.norm(points - well.x, axis=1)


def _compass(dimension: int) -> Array:
    """Eight directions, as many in each quadrant or octant. Wedges of different k conduct side by side."""
    if dimension == 3:
        return np.array(list(itertools.product((-1, 1), repeat=3))) / np.sqrt(3)
    angles = np.pi / 4 * (np.arange(8) + 0.5)
    return np.column_stack([np.cos(angles), np.sin(angles)])
