"""Start from a Gaussian at the posterior, where the way from the prior is long or has a break in it.

With many informed directions, the tempered distribution can leap from one region to another at some β, as water
freezes. Populations lag behind the leap. They still arrive, but with a Z that is mostly far too small and now and
then huge. From a Gaussian about their place of arrival there is no such leap, and the way is much shorter.

That Gaussian knows only the pilot's mode. So small, independent populations go the long way as scouts, and the
short one is refused if they come upon another place with mass.
"""

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.proposals.tempering.dice import Dice
from ratio_uq.proposals.tempering.gaussian import FEW_DIMENSIONS, Gaussian
from ratio_uq.proposals.tempering.moves import standardised
from ratio_uq.proposals.tempering.planning.pilot import plan_leg
from ratio_uq.proposals.tempering.populations import Leg, draw_start, temper
from ratio_uq.proposals.tempering.solves import Solves
from ratio_uq.proposals.tempering.targets import log_density, swarm_at

_LEAST_DIVERGENCE = 6.0  # a shorter way has no room for a leap, and little to save
_DEAR = 4000.0  # a leg's solves times its divergence, which is a third of what a population then costs
_LEAST_SAVING = 4.0
_CLEARLY = 4.0  # standard errors of the pilots' log Z
_SCOUTS, _SCOUT_PARTICLES = 16, 12
_STRANGE = 1.5  # times the squared distance from the Gaussian that holds 99% of its own particles
_STRANGE_MARGIN = 15.0  # more, which keeps a normal tail from counting in few dimensions
_MOST_STAGES = 16
_PLACES = 3  # that are followed up
_NEGLIGIBLE = 7.0  # in log Z


def shortened(name: str, solves: Solves, direct: Leg, budget: float) -> Leg:
    """The leg for populations to take. It is incomplete if neither way can be trusted. `name` seeds the pilots."""
    if not direct.complete or direct.divergence < _LEAST_DIVERGENCE:
        return direct
    dice, few = Dice([name]), direct.xi.shape[1] <= FEW_DIMENSIONS
    # In few dimensions, jumps carry particles over a leap, and only a posterior that is all but Gaussian gains.
    most_stages = 1 if few else _MOST_STAGES
    short = _from_gaussian(dice, solves, direct, direct.rest.kernel.gaussian, most_stages, budget)
    noise = _CLEARLY * np.sqrt(4 * (direct.divergence + short.divergence) / len(direct.xi))
    if not short.complete or short.log_z < direct.log_z - noise:
        return direct
    lags = short.log_z > direct.log_z + noise
    worth_it = len(short.stages) == 1 or _effort(direct) > max(_DEAR, _LEAST_SAVING * _effort(short))
    if not (lags or worth_it):
        return direct
    scouts = Dice(f"{name}/scout{index}" for index in range(_SCOUTS))
    xi = np.concatenate([direct.xi, temper(scouts, solves, [direct], _SCOUT_PARTICLES).swarm.xi])
    if few:
        return direct if _are_strange(short, xi).any() else short
    return direct._replace(complete=not lags) if _has_other_places(dice, solves, short, xi, budget) else short


def _effort(leg: Leg) -> float:
    return leg.solves * leg.divergence


def _from_gaussian(
    dice: Dice, solves: Solves, like: Leg, gaussian: Gaussian, stages: int, budget: float
) -> Leg:
    start = like.start._replace(reference=gaussian)
    xi = draw_start(dice, solves, start, len(like.xi))
    return plan_leg(dice, solves, start, xi, stages, budget)


def _has_other_places(dice: Dice, solves: Solves, short: Leg, xi: Array, budget: float) -> bool:
    """A stranger counts only if a start from where it stands keeps away, and finds mass there."""
    target, gaussian = short.rest.target, short.rest.kernel.gaussian
    xi = xi[_are_strange(short, xi)]
    for _ in range(_PLACES):
        if not len(xi):
            break
        best = log_density(target, swarm_at(solves, target.levels, xi)).argmax()
        other = _from_gaussian(dice, solves, short, gaussian.centred_on(xi[best]), _MOST_STAGES, budget)
        if other.log_z > short.log_z - _NEGLIGIBLE and _are_strange(short, other.xi).mean() > 0.25:
            return True
        xi = xi[_are_strange(other, xi) & (np.arange(len(xi)) != best)]
    return False


def _are_strange(leg: Leg, xi: Array) -> np.ndarray:
    own, theirs = (np.square(standardised(leg.rest.kernel.gaussian, at)).sum(axis=1) for at in (leg.xi, xi))
    return theirs > _STRANGE * np.quantile(own, 0.99) + _STRANGE_MARGIN
