"""What `estimate` returns."""

import math
import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ratio_uq.core.arguments import one_of
from ratio_uq.core.model import Array
from ratio_uq.estimators.statistics.distribution.marginals import Distributions, Histogram
from ratio_uq.estimators.statistics.distribution.sketch import MOST_QOI
from ratio_uq.estimators.statistics.fit import Fit
from ratio_uq.estimators.statistics.sums import Sums
from ratio_uq.runtime import views
from ratio_uq.version import __version__

FORMAT_VERSION = 1
INPUT_NOTE = "About the input: "  # starts a note that the command line adds
_MOST_ROWS = 20
_REPORTED = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99)  # the quantiles in the JSON


@dataclass(frozen=True, eq=False)
class LevelRecord:
    """One term of the multilevel sum.

    Attributes:
        level, samples: its level, and the number of samples that it took.
        mean, std_error: its part of the estimate and the sampling error of that, shape (q,). The means add up.
        variance, cost: of one sample. The variance has the shape (q,).
    """

    level: int
    samples: int
    mean: Array
    variance: Array
    std_error: Array
    cost: float


@dataclass(frozen=True, eq=False)
class Result:
    """The posterior of each QoI, with the numerical errors of these figures. It prints as a table.

    Check `converged`. If it is false, `warnings` says why the numbers cannot be trusted and what to try.

    Attributes:
        names: the q QoIs, in the order of the arrays.
        mean, variance: of the posterior, shape (q,). `quantile` and `histogram` give the rest of it.
        std_error, bias, rmse: the numerical error of `mean`, from sampling, from the mesh, and from both.
        bias_known: false if the mesh's error was not estimated, or cannot be bounded. `bias`, `rmse` and
            `interval` then leave it out, and a note or a warning says why.
        variance_captured: the share of the prior's variance that the model keeps, or None if it does not say.
        interval: where the exact `mean` lies with 95% confidence, shape (q, 2). It is not the range of the QoI.
        fit: the simulated observations beside the measured ones. None without data.
        log_z, log_z_error, log_evidence: log Z, the log of the prior mean of the likelihood; its error; and log Z
            with the Gaussian's normalising factor.
        ess: the effective number of samples on the base level.
        levels: a `LevelRecord` for each term of the multilevel sum.
        converged, warnings: false, with the reasons, if the numbers cannot be trusted.
        notes: what else to know, such as why the proposal was chosen.
        method, proposal, seed: as they were used.
        failed_solves, folded_solves: of the `rto` map.
        cost: of the run's samples, in the unit of `model.cost`.
        timing: its `seconds` and `ranks`.

    >>> import ratio_uq as ru
    >>> class Shift:  # observe ξ with unit noise: the posterior is N(y / 2, 1 / 2)
    ...     levels, qoi_names = 1, ("xi",)
    ...     def dimension(self, level): return 1
    ...     def cost(self, level): return 1.0
    ...     def evaluate(self, level, xi): return ru.Outputs(xi, xi)
    >>> result = ru.estimate(Shift(), ru.Data([1.0], noise_variance=1.0), samples=4096)
    >>> print(result.quantile([0.05, 0.5, 0.95])[:, 0].round(1), result.fit.residual.round(2))
    [-0.7  0.5  1.7] [0.5]
    """

    names: tuple[str, ...]
    mean: Array
    std_error: Array
    bias: Array
    bias_known: bool
    rmse: Array
    variance: Array
    interval: Array
    log_z: float
    log_z_error: float
    log_evidence: float
    variance_captured: float | None
    ess: float
    levels: tuple[LevelRecord, ...]
    converged: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    method: str
    proposal: str
    failed_solves: int
    folded_solves: int
    cost: float
    seed: int
    timing: Mapping[str, float]
    fit: Fit | None
    # For the methods and the figures. They stay out of the JSON.
    of_prior: bool = field(repr=False)
    distributions: Distributions | None = field(repr=False)
    history: tuple[tuple[float, Array, Array], ...] = field(
        repr=False
    )  # cost, mean and error after each round
    base_sums: Sums = field(repr=False)

    def __post_init__(self) -> None:
        for record in (self, *self.levels, *([self.fit] if self.fit else [])):
            for value in vars(record).values():
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False

    def quantile(self, p: ArrayLike) -> Array:
        """The quantiles of each QoI's posterior: the value that it stays below with the probability `p`.

        Args:
            p: a probability between 0 and 1, or a list of k of them.

        Returns:
            Shape (q,) for one probability, and (k, q) for a list.
        """
        return self._distributions().quantiles(p)[0]

    def quantile_error(self, p: ArrayLike) -> Array:
        """The numerical error of `quantile(p)`, bias included, as the half-width of a 95% interval.

        It is infinite for a `p` further into a tail than the samples reach.
        """
        return self._distributions().quantiles(p)[1]

    def histogram(self, name: str | None = None, bins: int | ArrayLike = 40) -> Histogram:
        """The posterior of one QoI, as `(edges, probability, error)`.

        Args:
            name: the QoI, by default the first.
            bins: their number, or their edges. A number of bins leaves out the far tails, so the
                probabilities may add up to a little less than 1. A QoI with few values gets a bin for each.
        """
        if name is not None:
            one_of(name, self.names, "QoI")
        return self._distributions().histogram(0 if name is None else self.names.index(name), bins)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as strict JSON, with null for a number that is not finite.

        It adds `versions`, `format_version` (1), `histograms`, and `quantiles` with their `p`, `value` and `error`.
        Only `timing` depends on the clock or on the number of ranks.
        """
        if self.distributions is None:
            return document(self, quantiles=None, histograms=None)
        values, errors = self.distributions.quantiles(_REPORTED)
        return document(
            self,
            quantiles={"p": _REPORTED, "value": values, "error": errors},
            histograms=[self.distributions.histogram(i, 40)._asdict() for i in range(len(self.names))],
        )

    def write_report(
        self,
        path: str | os.PathLike[str],
        *,
        prior: "Result | None" = None,
        fields: Any = None,
        title: str = "ratio_uq report",
        case: str | None = None,
    ) -> None:
        """Write the report, as one HTML file that needs no network. It does not communicate: call it on one rank.

        Args:
            path: the file to write.
            prior: the same model's result without data, whose histograms are drawn behind these.
            fields: what `posterior_fields` gave for this model and data, for the maps and the realisations.
            title: the heading of the page.
            case: a text that records the input, such as the case file or the script.
        """
        if prior is not None and not (
            isinstance(prior, Result) and prior.of_prior and prior.names == self.names
        ):
            raise ValueError("prior must be what `estimate` returned for the same QoIs, without data")
        if fields is not None and not hasattr(fields, "maps"):
            raise ValueError(f"fields must come from posterior_fields, not be a {type(fields).__name__}")
        maps = None if fields is None else fields.maps
        if maps and (
            maps.of_prior != self.of_prior or (self.fit and maps.canvas.wells.names != self.fit.names)
        ):
            raise ValueError("fields must come from the same data as this result")
        views.render("report", Path(path), self, None if self.of_prior else prior, maps, title, case)

    def write_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write qoi.csv and, if there is a fit, fit.csv in `folder`. It does not communicate: call it on one rank."""
        views.render("CSV files", self, Path(folder))

    def _repr_html_(self) -> str:
        return views.render("notebook table", self)

    def summary(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        """The header and rows of the table of QoIs, as text: the posterior first, then the numerical errors."""
        missing = np.full((2, 3, len(self.names)), np.nan)
        ranges, errors = self.distributions.quantiles([0.05, 0.5, 0.95]) if self.distributions else missing
        sd = np.sqrt(self.variance)
        rows: list[tuple[str, ...]] = []
        for i, name in enumerate(self.names):
            # One precision for the whole range, and never so coarse that its ends look alike.
            precision = np.fmin(errors[:, i].max(), (ranges[2, i] - ranges[0, i]) / 4)
            low, median, high = (rounded(value, precision) for value in ranges[:, i])
            rows.append(
                (
                    name,
                    rounded(self.mean[i], self.rmse[i]),
                    "unknown" if np.isnan(ranges[0, i]) else f"{low} to {high}",
                    "unknown" if np.isnan(ranges[0, i]) else median,
                    significant(sd[i], 3),
                    _plus_minus((self.interval[i, 1] - self.interval[i, 0]) / 2),
                    significant(self.std_error[i], 2),
                    significant(self.bias[i], 2) if self.bias_known else "unknown",
                    _plus_minus(errors[:, i].max()),
                )
            )
        return (
            "",
            "mean",
            "5% to 95%",
            "median",
            "sd",
            "of the mean",
            "std error",
            "bias",
            "of the range",
        ), rows

    def __str__(self) -> str:
        header, rows = self.summary()
        lines = table(("prior" if self.of_prior else "posterior", *header[1:5]), [row[:5] for row in rows])
        lines += ["", *table(("numerical error (95%)", *header[5:]), [(row[0], *row[5:]) for row in rows])]
        lines += ["", f"fit: {self.fit}"] if self.fit else []
        base = self.levels[0].samples
        lines += [
            "",
            f"log Z {rounded(self.log_z, self.log_z_error)} +- {self.log_z_error:.2g}",
            f"effective sample size {self.ess:.0f} of {base} ({self.ess / base:.1%})",
            "",
        ]
        lines += table(
            ("level", "samples", f"mean of {self.names[0]}", "variance", "cost per sample"),
            [
                (
                    str(at.level),
                    str(at.samples),
                    f"{at.mean[0]:.5g}",
                    f"{at.variance[0]:.3g}",
                    f"{at.cost:.3g}",
                )
                for at in self.levels
            ],
        )
        return "\n".join([*lines, "", *verdict(self.method, self.converged, self.warnings, self.notes)])

    def _distributions(self) -> Distributions:
        if self.distributions is None:
            raise ValueError(
                f"quantiles and histograms are kept for at most {MOST_QOI} QoIs, and not for maps"
            )
        return self.distributions


def document(record: Any, **more: Any) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **_plain(record), **_plain(more), "versions": versions()}


def versions() -> dict[str, str]:
    return {
        "ratio_uq": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if is_dataclass(value):
        return {item.name: _plain(getattr(value, item.name)) for item in fields(value) if item.repr}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def rounded(value: float, error: float) -> str:
    """With the digits that the error leaves meaningful."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return _written_out(f"{value:#.{min(max(digits, 2), 13)}g}".rstrip("."))


def significant(value: float, digits: int) -> str:
    return _written_out(f"{value:.{digits}g}")


def _written_out(number: str) -> str:
    """2800 reads better than 2.80e+03."""
    return f"{float(number):.0f}" if "e+" in number and abs(float(number)) < 1e7 else number


def _plus_minus(error: float) -> str:
    return f"+- {significant(error, 2)}" if math.isfinite(error) else "unknown"


def table(header: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> list[str]:
    shown = [header, *rows[:_MOST_ROWS]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in shown]
    return lines + ([f"and {len(rows) - _MOST_ROWS} more"] if len(rows) > _MOST_ROWS else [])


def verdict(
    method: str, converged: bool, warnings: tuple[str, ...], notes: tuple[str, ...] = ()
) -> list[str]:
    state = f"{method}: {'converged' if converged else 'NOT CONVERGED'}"
    return [state, *(f"warning: {text}" for text in warnings), *(f"note: {text}" for text in notes)]
