"""Quantiles and histograms of the QoIs, each with the half-width of a 95% interval for its numerical error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ratio_uq.core.arguments import whole
from ratio_uq.core.model import Array
from ratio_uq.estimators.statistics.distribution.curves import Curve, reweighted, transported
from ratio_uq.estimators.statistics.distribution.points import RANKS, SCORES, Pair, Points, half_width, rising
from ratio_uq.estimators.statistics.distribution.sketch import Sketch, Sketches
from ratio_uq.runtime.threads import one_thread

_MOST_VALUES = 32  # of a QoI that counts as discrete
_SHOWN_TAIL = 0.001  # a histogram leaves out this much at each end,
_SHOWN_REACH = 4  # and what lies more interquartile ranges beyond a quartile, which would squeeze the rest


class Histogram(NamedTuple):
    """The `probability` of each bin between the `edges`, and its numerical `error` as a 95% half-width."""

    edges: Array
    probability: Array
    error: Array


class Distributions:
    """Of all QoIs of a run. Each is worked out when it is first asked for.

    The bias is that of taking only the first `used` differences of `bias_terms`, which are the same `terms`,
    a pilot's, or none at all. `hidden_bias` is what each QoI's mean may have beyond what the differences show.
    """

    def __init__(
        self, terms: Sequence[Sketches], bias_terms: Sequence[Sketches], used: int, hidden_bias: Array
    ) -> None:
        self._hidden_bias = hidden_bias
        self._terms, self._bias_terms, self._used = terms, bias_terms, used
        self._known: dict[int, Continuous | Discrete | None] = {}

    def quantiles(self, p: ArrayLike) -> tuple[Array, Array]:
        """Their values and errors, of shape (*p.shape, q). They are NaN if nearly all samples lack weight."""
        ranks = _checked_ranks(p)
        table = np.full((2, ranks.size, len(self._terms[0].fine.values)), np.nan)
        for index in range(table.shape[2]):
            if (found := self._marginal(index)) is not None:
                table[:, :, index] = found.quantiles(ranks.ravel())
        values, errors = table.reshape(2, *ranks.shape, table.shape[2])
        return values, errors

    def histogram(self, index: int, bins: int | ArrayLike) -> Histogram:
        found = self._marginal(index)
        if np.ndim(bins) == 0:
            count = whole(bins, "bins", 1)
            edges = np.array([0.0, 1.0]) if found is None else found.edges(count)
        else:
            edges = np.array(bins, dtype=float)
            if edges.ndim != 1 or len(edges) < 2 or not np.all(edges[1:] > edges[:-1]):
                raise ValueError("bins must be a number of bins, or a rising list of their edges")
        if found is None:
            return Histogram(edges, *np.full((2, len(edges) - 1), np.nan))
        return Histogram(edges, *found.probabilities(edges))

    def few_values(self, index: int) -> Array | None:
        """All the values of a discrete QoI, and None for any other."""
        found = self._marginal(index)
        return found.values if isinstance(found, Discrete) else None

    @property
    def ess(self) -> float:
        """The effective number of points that are kept of the base level, particles included."""
        weights = self._terms[0].fine.weights[0]
        return float(weights.sum() ** 2 / np.sum(weights**2)) if weights.any() else 0.0

    def _marginal(self, index: int) -> "Continuous | Discrete | None":
        if index not in self._known:
            with one_thread():
                self._known[index] = _marginal(
                    self._terms, index, self._bias_terms, self._used, self._hidden_bias[index]
                )
        return self._known[index]


class Continuous(NamedTuple):
    curve: Curve
    bias: Array
    error: Array

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        """Their values, and the half-widths of 95% intervals."""
        scores = ndtri(p)
        error = np.interp(scores, SCORES, np.where(np.isfinite(self.error), self.error, -1e300))
        known = (error >= 0) & ((np.abs(scores) <= SCORES[-1]) | (error == 0))
        return np.interp(scores, SCORES, self.curve.centre), np.where(known, error, np.inf)

    def edges(self, bins: int) -> Array:
        low, lower, upper, high = self.quantiles(np.array([_SHOWN_TAIL, 0.25, 0.75, 1 - _SHOWN_TAIL]))[0]
        if upper > lower:
            reach = _SHOWN_REACH * (upper - lower)
            low, high = max(low, lower - reach), min(high, upper + reach)
        varies = high - low > bins * abs(np.spacing(low))  # by more than rounding
        return np.linspace(low, high, bins + 1) if varies else _about(low)

    def probabilities(self, edges: Array) -> tuple[Array, Array]:
        """Of the bins between `edges`, and the half-widths of 95% intervals."""

        def binned(change: Array | float = 0.0, ranks: Array = RANKS) -> Array:
            table = rising(self.curve.centre + change)
            return np.diff(np.interp(_inclusive(edges), table, ranks, left=0, right=1))

        centre = binned()
        base = [binned(ranks=RANKS + row) for row in np.atleast_2d(self.curve.rank_deviations)]
        versions = [base, *([binned(row) for row in term] for term in self.curve.deviations[1:])]
        deviations = [np.array(term) - centre for term in versions]
        # The bias may shift the distribution or stretch it.
        moved = [
            np.abs(binned(way * self.bias) - centre) for way in (1, -1, np.tanh(SCORES), -np.tanh(SCORES))
        ]
        return centre, half_width(deviations) + np.hypot(
            np.max(moved, axis=0), binned(self.curve.smoothing) - centre
        )


class Discrete(NamedTuple):
    values: Array
    curve: Curve
    bias: Array
    error: Array

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        def inverse(cumulative: Array) -> Array:
            position = np.searchsorted(np.maximum.accumulate(cumulative), p)
            return self.values[np.minimum(position, len(self.values) - 1)]

        centre, low, high = (inverse(self.curve.centre + change) for change in (0, self.error, -self.error))
        return centre, np.maximum(high - centre, centre - low)

    def edges(self, bins: int) -> Array:
        """A bin for each value, however many were asked for."""
        if len(self.values) == 1:
            return _about(self.values[0])
        middles = self.values[:-1] + np.diff(self.values) / 2
        return np.array([2 * self.values[0] - middles[0], *middles, 2 * self.values[-1] - middles[-1]])

    def probabilities(self, edges: Array) -> tuple[Array, Array]:
        position = np.searchsorted(self.values, _inclusive(edges), side="right")

        def at_edges(cumulative: Array) -> Array:
            return np.insert(cumulative, 0, 0, axis=-1)[..., position]

        deviations = [np.diff(at_edges(term)) for term in self.curve.deviations]
        bias = (at_edges(self.bias)[1:] + at_edges(self.bias)[:-1]) * (np.diff(position) > 0)
        return np.diff(at_edges(self.curve.centre)), half_width(deviations) + bias


def _marginal(
    terms: Sequence[Sketches], index: int, bias_terms: Sequence[Sketches], used: int, hidden_bias: float
) -> Continuous | Discrete | None:
    """The distribution of QoI number `index`. None if the base level has too few samples with weight."""
    base, pairs, complete = _points(terms, index)
    if base is None:
        return None
    other_base, other_pairs, _ = (
        _points(bias_terms, index) if bias_terms is not terms else (base, pairs, True)
    )
    values = _few_values(base, [*pairs, *other_pairs])

    def estimate(first: Points, differences: list[Pair]) -> Curve:
        return transported(first, differences) if values is None else reweighted(first, differences, values)

    curve = estimate(base, pairs)
    bias = np.zeros_like(curve.centre)
    if other_base is not None:
        bias = (curve if bias_terms is terms else estimate(other_base, other_pairs)).bias(used)
    unknown = 0.0 if complete else np.inf
    if values is not None:
        bias[:-1] += hidden_bias / (np.ptp(values) or 1.0)
        return Discrete(values, curve, bias, half_width(curve.deviations) + bias + unknown)
    bias = bias + hidden_bias
    error = half_width(curve.deviations) + np.abs(curve.smoothing) + bias + unknown
    return Continuous(curve, bias, error + np.where(curve.beyond_samples, np.inf, 0))


def _points(terms: Sequence[Sketches], index: int) -> tuple[Points | None, list[Pair], bool]:
    """The base level, the differences that have enough weight to be used, and whether that is all of them."""
    pairs = []
    for term in terms[1:]:
        assert term.coarse is not None
        shared = term.fine.weights[index].any(axis=1) & term.coarse.weights[index].any(axis=1)
        fine, coarse = (
            Points.of(Sketch(0.0, each.values[[index]], each.weights[[index]] * shared[:, None]), 0)
            for each in (term.fine, term.coarse)
        )
        if fine and coarse:
            pairs.append((fine, coarse))
    return Points.of(terms[0].fine, index) if terms else None, pairs, len(pairs) == len(terms) - 1


def _few_values(base: Points, pairs: list[Pair]) -> Array | None:
    """All values of a discrete QoI: they are few, they repeat, and every level has the base's median among them."""
    levels = [base, *(points for pair in pairs for points in pair)]
    if np.count_nonzero(np.diff(base.values)) >= min(_MOST_VALUES, len(base.values) / 2):
        return None
    values = np.unique(np.concatenate([points.values for points in levels]))
    shared = all(np.isin(fine.values, coarse.values).any() for fine, coarse in pairs)
    return values if len(values) <= _MOST_VALUES and shared else None


def _inclusive(edges: Array) -> Array:
    """As in `numpy.histogram`, a bin holds its lower edge, and the last its upper one too."""
    return np.append(np.nextafter(edges[:-1], -np.inf), edges[-1])


def _about(value: float) -> Array:
    """One bin for a constant."""
    return value + np.array([-0.5, 0.5]) * (abs(value) / 50 or 1.0)


def _checked_ranks(p: ArrayLike) -> Array:
    try:
        ranks = np.asarray(p, dtype=float)
    except (TypeError, ValueError):
        ranks = np.array(np.nan)
    if not np.all((ranks > 0) & (ranks < 1)):
        raise ValueError(f"a quantile needs probabilities between 0 and 1, such as [0.05, 0.95], not {p!r}")
    return ranks
