"""The one estimator behind all four methods: pick the proposal and the levels, sample, and report."""

import functools
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ratio_uq.core.likelihood import log_normaliser
from ratio_uq.estimators.control import caveats, decisions, misfit, trust
from ratio_uq.estimators.control.fallback import start_tempering
from ratio_uq.estimators.control.finest_level import cheapest_level
from ratio_uq.estimators.control.proposal_choice import (
    Choice,
    choose,
    doubt_about,
    doubt_before,
    is_beyond_tempering,
)
from ratio_uq.estimators.control.state import Goal, RunState
from ratio_uq.estimators.request import Request
from ratio_uq.estimators.result import LevelRecord, Result
from ratio_uq.estimators.statistics.bias import bias_after
from ratio_uq.estimators.statistics.distribution.marginals import Distributions
from ratio_uq.estimators.statistics.fit import fit_of
from ratio_uq.estimators.statistics.ratio import quantile
from ratio_uq.estimators.streams import SampleStreams
from ratio_uq.estimators.telescope import Telescope, Veto
from ratio_uq.proposals.tempering.gaussian import FEW_DIMENSIONS

_NO_SPREAD_ESS = 10  # so few effective samples cannot show their own error
_MOST_LISTED = 5  # names in one note


class _Outcome(NamedTuple):
    telescope: Telescope
    bias_from: Telescope | None  # None where the target is the finest level's own answer
    warnings: list[str]
    tempering_failed: bool = False


def run(prior: SampleStreams, request: Request) -> Result:
    began = time.perf_counter()
    bases = _possible_bases(request, prior.model.levels)
    pilot_limit = request.counts[0] if request.counts else prior.proposal.traits.first_batch
    goal = None if request.counts else Goal(request.tol, request.rtol, request.budget)
    choice = choose(prior, request.proposal, bases, pilot_limit, request.seed, goal)
    veto = functools.partial(doubt_before, choice, goal) if goal and request.proposal == "auto" else None
    outcome = _attempt(choice, request, veto)
    if not (reason := outcome.telescope.vetoed):
        reason, hidden = doubt_about(choice, outcome.telescope.state, goal)
        if reason and hidden:
            outcome.warnings.append(trust.may_be_far_off(reason))
    if reason and request.proposal == "auto":
        choice, outcome = _with_tempering(prior, request, choice, outcome, reason)

    name = choice.streams.proposal.traits.name
    notes = [f"Proposal {name}: {choice.reason}."] if prior.proposal.data is not None else []
    if choice.base > bases[0]:
        why = "lie too far from the next" if name == "tempered" else "cannot explain the data"
        notes.append(f"The run starts from level {choice.base}, since coarser ones {why}.")
    if name == "tempered":
        notes.append("Each sample is a whole population of particles, and `ess` counts populations too.")
    # One rank's clock, so that every rank holds the same result.
    seconds = prior.team.on_root(lambda: time.perf_counter() - began)
    return _result(outcome, request, notes, {"seconds": seconds, "ranks": prior.team.size})


def _attempt(choice: Choice, request: Request, veto: Veto | None = None) -> _Outcome:
    return _sample(Telescope(choice.streams, choice.base, request.independent, choice.missed, veto), request)


def _with_tempering(
    prior: SampleStreams, request: Request, choice: Choice, outcome: _Outcome, reason: str
) -> tuple[Choice, _Outcome]:
    """The tempered run, or the earlier one where tempering is of no use either."""
    state, bases = outcome.telescope.state, _possible_bases(request, prior.model.levels)
    last = state.last_level if request.level is None else request.level
    cannot_fit = misfit.warnings_about(choice.streams, state, None, last)
    # In few dimensions it costs little to make sure that the data, and not the search for the mode, are at fault.
    if cannot_fit and prior.model.dimension(state.base) > FEW_DIMENSIONS:
        return choice, outcome
    if is_beyond_tempering(choice):
        outcome.warnings.append(
            "The data are too many and too precise for tempering to take over. Check that the noise variance allows "
            "for the model's own error."
        )
        return choice, outcome._replace(tempering_failed=True)
    streams, base = start_tempering(prior, bases, request.seed, request.budget, state.spent)
    if trouble := streams.trouble(base):
        return choice, outcome._replace(warnings=[*outcome.warnings, trouble], tempering_failed=True)
    tempered = Choice(streams, base, f"{choice.reason}; then {reason}")
    second = _attempt(tempered, request)
    if cannot_fit and (
        observed := [sums.observations for sums in second.telescope.state.sums if sums.observations]
    ):
        assert prior.proposal.data is not None
        if misfit.warnings_about(
            streams, second.telescope.state, fit_of(prior.proposal.data, observed), last
        ):
            return choice, outcome._replace(tempering_failed=True)
    return tempered, second


def _possible_bases(request: Request, levels: int) -> range:
    if request.level is not None and not request.multilevel:
        return range(request.level, request.level + 1)
    if request.counts:
        return range(1)
    # The bias needs two differences above the base.
    return range(max(levels - 2, 1) if request.level is None else request.level + 1)


def _sample(telescope: Telescope, request: Request) -> _Outcome:
    if request.counts:
        return _Outcome(
            telescope, telescope if request.level is None else None, telescope.take(request.counts)
        )
    goal, level = Goal(request.tol, request.rtol, request.budget), request.level
    if level is not None:
        gave_up = telescope.follow(lambda state: decisions.on_fixed_levels(state, goal, level), goal.budget)
        return _Outcome(telescope, None, gave_up)
    decide = decisions.choosing_levels if request.multilevel else decisions.as_pilot
    if gave_up := telescope.follow(lambda state: decide(state, goal), goal.budget):
        return _Outcome(telescope, telescope, gave_up)
    warnings = decisions.unmet_bias(telescope.state, goal)
    if request.multilevel:
        return _Outcome(telescope, telescope, warnings)

    chosen = cheapest_level(telescope.state, goal.target(telescope.state))
    single = Telescope(
        telescope.streams, chosen, request.independent, telescope.setting.missed, telescope.veto
    )
    if too_dear := single.beyond(goal.budget, [single.setting.proposal.first_batch]):
        return _Outcome(telescope, telescope, warnings + too_dear)
    bias = telescope.state.bias(chosen)
    warnings += single.follow(lambda state: decisions.on_fixed_levels(state, goal, chosen, bias), goal.budget)
    return _Outcome(single, telescope, warnings or decisions.unmet_rtol(single.state, goal, bias))


def _result(outcome: _Outcome, request: Request, notes: list[str], timing: dict[str, float]) -> Result:
    telescope, bias_from, warnings, tempering_failed = outcome
    streams, state = telescope.streams, telescope.state
    ratio, base, ess = state.ratio, state.sums[0], state.sums[0].weights.ess
    std_error = np.sqrt(ratio.error2)
    if ess < _NO_SPREAD_ESS and ess < base.count / 2:
        # All that is known is the range of the prior.
        std_error = np.maximum(
            std_error, (base.variation.high - base.variation.low) / 4 / np.sqrt(max(ess, 1))
        )
    bias = bias_from.state.bias(state.finest) if bias_from else np.zeros_like(std_error)
    half_width = quantile(ratio.terms) * std_error + bias + 4 * np.spacing(np.abs(ratio.mean))
    log_z = ratio.log_z + streams.log_units[state.finest if ratio.z_positive else state.base]
    failed, folded = state.lost
    # Scaled so that 1.96 of it is a 95% bound. Z lacks the share of any samples that the map lost.
    z_error = ratio.z_error * float(quantile(ratio.z_terms)[0]) / 1.96
    z_bias = (bias_from.log_z_bias(state.finest) if bias_from else 0.0) + sum(base.lost) / base.count
    least_freedom = trust.LEAST_FREEDOM if request.counts or warnings else trust.LEAST_FREEDOM_AFTER_SEARCH
    held_by = np.isfinite(request.tol) | bool(request.counts)
    target = 0.0 if request.counts else Goal(request.tol, request.rtol).target(state)
    warnings = list(dict.fromkeys(trust.warnings_about(state, least_freedom, held_by, target) + warnings))
    if request.level not in (None, state.finest):
        warnings.append(
            f"The run stopped early: this is the answer of level {state.finest}, not {request.level}."
        )
    if not request.multilevel and len(state.counts) > 1:
        notes.append("The run stopped while choosing its level, so these figures are its multilevel pilot's.")

    pilot = bias_from.state if bias_from else None
    doubts = caveats.caveats_of(state, pilot)
    notes += doubts.notes + trust.notes_about(state, held_by) + _without_tolerance(state, held_by)
    notes += streams.points.notes(max(state.counts), streams.model.dimension(state.finest))
    if (failed or folded) and not state.setting.proposal.populations:
        notes.append(f"{failed} solves of the map failed and got no weight; {folded} ended on a fold.")
    fit, observed = None, [sums.observations for sums in state.sums if sums.observations is not None]
    if streams.extras.fit_to is not None and len(observed) < len(state.sums):
        notes.append(
            "There is no fit, since the store holds samples of an earlier release without their observations. "
            "A run with a new store has one."
        )
    elif streams.extras.fit_to is not None:
        fit = fit_of(streams.extras.fit_to, observed)
    last = state.last_level if request.level is None else request.level
    # A cause goes before its symptoms.
    warnings = misfit.warnings_about(streams, state, fit, last) + doubts.warnings + warnings
    if tempering_failed:
        warnings = [warning.replace(trust.TRY_TEMPERING, "") for warning in warnings]
    return Result(
        names=tuple(streams.model.qoi_names),
        mean=ratio.mean,
        std_error=std_error,
        bias=bias,
        bias_known=caveats.bias_is_known(pilot),
        rmse=np.hypot(std_error, bias),
        variance=ratio.variance,
        interval=np.column_stack([ratio.mean - half_width, ratio.mean + half_width]),
        log_z=log_z,
        log_z_error=float(np.hypot(z_error, z_bias)),
        log_evidence=log_z + log_normaliser(streams.proposal.data),
        variance_captured=state.resolutions[-1].variance_captured if state.resolutions else None,
        ess=ess,
        levels=_records(state),
        converged=not warnings,
        warnings=tuple(warnings),
        notes=tuple(notes),
        method=request.method,
        proposal=streams.proposal.traits.name,
        failed_solves=failed,
        folded_solves=folded,
        cost=streams.spent,
        seed=request.seed,
        timing=timing,
        fit=fit,
        of_prior=streams.proposal.data is None,
        distributions=_distributions(state, pilot),
        history=tuple(telescope.history),
        base_sums=base,
    )


def _without_tolerance(state: RunState, held_by: NDArray[np.bool_]) -> list[str]:
    names = [repr(name) for name, held in zip(state.setting.names, held_by, strict=True) if not held]
    listed = ", ".join(names[:_MOST_LISTED]) + f" and {len(names) - _MOST_LISTED} more" * (
        len(names) > _MOST_LISTED
    )
    return (
        [f"No tolerance was set for {listed}, so the verdict says nothing of those errors."] if names else []
    )


def _distributions(state: RunState, bias_from: RunState | None) -> Distributions | None:
    terms, others = (
        [sums.sketches for sums in each.sums if sums.sketches] if each else [] for each in (state, bias_from)
    )
    used = state.finest - (bias_from or state).base
    hidden = np.zeros_like(state.ratio.mean)
    if bias_from and len(bias_from.counts) > 1:  # the model may know of something that all its levels miss
        hidden = np.maximum(bias_from.bias(state.finest) - bias_after(*bias_from.differences(), used), 0)
    return Distributions(terms, terms if bias_from is state else others, used, hidden) if terms else None


def _records(state: RunState) -> tuple[LevelRecord, ...]:
    terms = state.ratio.terms
    means = [state.ratio.mean - sum(term.mean for term in terms[1:]), *(term.mean for term in terms[1:])]
    return tuple(
        LevelRecord(state.base + i, count, mean, term.variance, np.sqrt(term.error2), state.cost(i))
        for i, (count, mean, term) in enumerate(zip(state.counts, means, terms, strict=True))
    )
