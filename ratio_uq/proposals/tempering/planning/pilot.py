"""One adaptive population, which chooses the stages of a leg and tunes their moves. It gives no samples."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ratio_uq.core.likelihood import log_likelihood_slope
from ratio_uq.core.model import Array
from ratio_uq.proposals.tempering.dice import Dice
from ratio_uq.proposals.tempering.gaussian import FEW_DIMENSIONS, Gaussian, from_gradients, from_particles
from ratio_uq.proposals.tempering.mixture import fit_mixture
from ratio_uq.proposals.tempering.moves import MEAN_STEP, Kernel, glide, jump, standardised
from ratio_uq.proposals.tempering.populations import Leg, Stage, enter, systematic
from ratio_uq.proposals.tempering.solves import Solves
from ratio_uq.proposals.tempering.targets import Swarm, Target, log_factor, log_factor_gradient

_EFFECTIVE_SHARE = 0.6  # that the weights of one stage leave
_SNAPSHOTS = 3  # of the particles during a stage, which together plan the next
_ACCEPTANCE = {True: 0.75, False: 0.3}  # to aim for, with gradients and without
_MOST_STEPS = 32
_MOST_SOLVES = {True: 128, False: 512}  # for one particle in one stage
_USEFUL_JUMPS, _AMPLE_JUMPS = 0.01, 0.1  # their acceptance; with ample jumps, trajectories are not needed
_STUCK_TRAVEL, _STUCK_STAGES = 0.1, 3
_DIFFERENCE_STEP = 1e-3  # in prior standard deviations: far above a solver's rounding
_DIFFERENCES_PER_STAGE, _DIFFERENCES_AT_ONCE, _MOST_LENDERS = 4096, 256, 16
_QUARTER_TURN = math.pi / 2


class Tuned(NamedTuple):
    stage: Stage
    snapshots: list[Swarm]
    travel: float  # 1 if the particles went as far as independent ones lie apart


def pilot_size(solves: Solves, level: int) -> int:
    """In few dimensions particles are cheap and modes are likely. In many, they must outnumber the directions."""
    dimension = solves.model.dimension(level)
    if dimension <= FEW_DIMENSIONS:
        return 2048
    directions = min(dimension, len(solves.data.y))
    wanted = 4 * directions if solves.has_gradient else max(8 * directions, 512)
    return max(min(-(-wanted // 256) * 256, 1024, 2**23 // dimension), 128)


def plan_leg(
    dice: Dice,
    solves: Solves,
    start: Target,
    xi: Array,
    most_stages: int,
    budget: float,
    like: Kernel | None = None,
) -> Leg:
    """From particles `xi` of `start` to β = 1. It gives up if its moves stall, or `solves.spent` passes `budget`.

    With `like`, the moves keep the shape of that kernel's Gaussian, so that few particles are enough.
    """
    pool, target, count = enter(dice, solves, start, xi), start, len(xi)
    stages: list[Stage] = []
    angle, divergence, log_z, stuck, complete = like.angle if like else _QUARTER_TURN, 0.0, 0.0, 0, True
    while True:
        arrived = target.beta == 1
        complete &= arrived or (len(stages) < most_stages and stuck < _STUCK_STAGES and solves.spent < budget)
        following = _next_target(target, pool) if complete else target._replace(beta=1.0)
        gains = log_factor(following, pool) - log_factor(target, pool)
        weights = softmax(gains)
        log_z += float(logsumexp(gains)) - math.log(len(gains))
        divergence += len(weights) * float(weights @ weights) - 1
        swarm = pool.take(systematic(weights[None], dice.uniform(1), count)[0])
        if not complete:
            kernel = stages[-1].kernel if stages else fit_kernel(dice, solves, target, pool, 0 * gains, angle)
            last = Stage(following, kernel._replace(steps=1), 1)
            return Leg(
                start, (*stages, last), last, divergence, log_z, swarm.xi, False, max(target.beta, 1e-300)
            )
        if like:
            kernel = Kernel(like.gaussian.centred_on(weights @ pool.xi), angle, 1, None)
        else:
            kernel = fit_kernel(dice, solves, following, pool, gains, angle)
        tuned = tune(dice, solves, following, kernel, swarm)
        if arrived:
            xi, stuck_at_end = tuned.snapshots[-1].xi, tuned.travel < _STUCK_TRAVEL
            return Leg(
                start,
                tuple(stages),
                tuned.stage,
                divergence,
                log_z,
                xi,
                not stuck_at_end,
                float(stuck_at_end),
            )
        stages.append(tuned.stage)
        pool = joined(tuned.snapshots)
        target, angle = following, tuned.stage.kernel.angle
        stuck = stuck + 1 if tuned.travel < _STUCK_TRAVEL else 0


def joined(swarms: list[Swarm]) -> Swarm:
    return Swarm(*map(np.concatenate, zip(*swarms, strict=True)))


def _next_target(target: Target, pool: Swarm) -> Target:
    """The largest β that leaves enough of the particles effective, by bisection on the log of the step."""
    slope = log_factor(target._replace(beta=1.0), pool) - log_factor(target._replace(beta=0.0), pool)
    slope = slope - slope.max()

    def leaves_enough(step: float) -> bool:
        weights = np.exp(step * slope)
        return bool(weights.sum() ** 2 >= _EFFECTIVE_SHARE * len(slope) * (weights @ weights))

    step, beta = 1 - target.beta, 1.0
    if not leaves_enough(step):
        low, high = math.log(step) - 128, math.log(step)
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if leaves_enough(math.exp(middle)) else (low, middle)
        step = math.exp(low)
        beta = target.beta + step
    return target._replace(beta=beta)


def fit_kernel(dice: Dice, solves: Solves, target: Target, pool: Swarm, gains: Array, angle: float) -> Kernel:
    weights = softmax(gains)
    gaussian = _fit_gaussian(solves, target, pool, weights)
    mixture = None
    if 0 < len(gaussian.variances) <= FEW_DIMENSIONS:
        rows = systematic(weights[None], dice.uniform(1), min(len(weights), 2560))[0]
        mixture = fit_mixture(dice, standardised(gaussian, pool.xi[rows]))
    return Kernel(gaussian, angle, 1, mixture)


def _fit_gaussian(solves: Solves, target: Target, pool: Swarm, weights: Array) -> Gaussian:
    if solves.has_gradient:
        return from_gradients(pool.xi, log_factor_gradient(target, pool), weights)
    if pool.xi.shape[1] <= FEW_DIMENSIONS:
        return from_particles(pool.xi, pool.xi, weights)
    power = target.powers.sum() if target.reference is None else 1.0
    return from_particles(pool.xi, power * _rough_gradients(solves, target.levels[0], pool.xi), weights)


def _rough_gradients(solves: Solves, level: int, xi: Array) -> Array:
    """Of log θ, with Jacobians by finite differences that a few of the particles lend to all."""
    count, dimension = xi.shape
    observations = solves.outputs(level, xi).observations
    slopes, gradients = log_likelihood_slope(solves.data, observations), np.empty_like(xi)
    lenders = int(np.clip(_DIFFERENCES_PER_STAGE // dimension, 1, _MOST_LENDERS))
    for rows in np.array_split(np.arange(count), lenders):
        for first in range(0, dimension, _DIFFERENCES_AT_ONCE):
            steps = _DIFFERENCE_STEP * np.eye(min(_DIFFERENCES_AT_ONCE, dimension - first), dimension, first)
            changes = solves.outputs(level, xi[rows[0]] + steps).observations - observations[rows[0]]
            gradients[rows, first : first + len(steps)] = slopes[rows] @ changes.T / _DIFFERENCE_STEP
    return gradients


def tune(dice: Dice, solves: Solves, target: Target, kernel: Kernel, swarm: Swarm) -> Tuned:
    """Move until the particles have forgotten where they were, and adjust the step on the way."""
    travels: list[float] = []
    snapshots: list[Swarm] = []
    spent, most, ample = 0, _MOST_SOLVES[solves.has_gradient], False
    while (sum(travels) < 1 or len(travels) < 2) and spent < most:
        before = swarm
        if kernel.mixture is not None:
            swarm, acceptance, _ = jump(dice, solves, target, kernel.gaussian, kernel.mixture, swarm)
            ample = bool(acceptance.mean() >= _AMPLE_JUMPS)
            if acceptance.mean() < _USEFUL_JUMPS:
                kernel = kernel._replace(mixture=None)
        if solves.has_gradient:
            crossing = math.ceil(_QUARTER_TURN / kernel.angle / MEAN_STEP - 0.25)
            kernel = kernel._replace(steps=1 if ample else min(crossing, _MOST_STEPS))
        swarm, acceptance, _ = glide(dice, solves, target, kernel, swarm)
        miss = float(acceptance.mean()) - _ACCEPTANCE[solves.has_gradient]
        gain = (1.5 if solves.has_gradient else 3.0) / (1 + len(travels) / 4)
        kernel = kernel._replace(angle=min(kernel.angle * math.exp(gain * miss), _QUARTER_TURN))
        spent += kernel.solves
        travels.append(_travel(before, swarm))
        if max(sum(travels), spent / most) * _SNAPSHOTS >= len(snapshots) + 1:
            snapshots.append(swarm)
    pace = float(np.mean(travels[len(travels) // 2 :]))
    moves = max(round(1 / max(pace, kernel.solves / most)), 1)
    return Tuned(Stage(target, kernel, moves), snapshots, sum(travels))


def _travel(before: Swarm, after: Swarm) -> float:
    """The mean squared step over twice the variance: of the log-likelihood's rank, or of ξ if that is less."""
    values = np.concatenate([swarm.log_likelihoods[:, 0] for swarm in (before, after)])
    first, second = np.split(np.searchsorted(np.sort(values), values) / len(values), 2)
    spread = np.maximum(before.xi.var(axis=0) + after.xi.var(axis=0), 1e-300)
    in_xi = float(np.mean(np.square(after.xi - before.xi).mean(axis=0) / spread))
    # A likelihood that is the same for most particles has no ranks to speak of.
    return (
        min(in_xi, float(np.mean((second - first) ** 2) / (2 * first.var()))) if first.var() > 0.04 else in_xi
    )
