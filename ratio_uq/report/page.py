"""The report: one HTML file with no script, which fetches nothing."""

from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ratio_uq.estimators.result import INPUT_NOTE, Result, rounded, significant, versions
from ratio_uq.estimators.statistics.fit import Fit
from ratio_uq.report import field_figures, fit_figures, run_figures, tables
from ratio_uq.report.fit_figures import LARGE_RESIDUAL
from ratio_uq.report.maps import Maps
from ratio_uq.report.markup import Markup, element, figure, folded, table
from ratio_uq.report.style import as_svg, panel, styled
from ratio_uq.runtime.atomic import replacing

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_OPEN_ROWS, _OPEN_FIGURES = 15, 6  # what follows is folded away, so that the next section stays in reach
_OPEN_LINES = 60  # of the case, likewise
_MOST_ROWS = 2000  # the CSV files have all
_MOST_KINDS = 6  # of observations that get a scatter plot of their own
_LEAST_WORTH = 0.01  # of a variance; a map of smaller cuts would show sampling noise
_ROUGH = 0.25  # of a range's width; an error of its ends beyond this could change a decision
_FAR_NOISIER = 2  # an unknown scale of the noise beyond this hides a poor fit from χ²
_PACKAGES = ("fenics-dolfinx", "dolfinx-solver-real", "petsc4py", "mpi4py", "matplotlib")


def write_page(
    path: Path, result: Result, prior: Result | None, maps: Maps | None, title: str, case: str | None
) -> None:
    with styled():
        sections = {
            "Quantities": list(_quantities(result, prior)),
            "Fit to the data": [] if result.of_prior else list(_fit(result.fit, maps)),
            "Maps": list(_maps(maps)) if maps else [],
            "Where to measure next": list(_worth(maps)) if maps and maps.worth and not maps.warnings else [],
            "Numerical error": list(_numerics(result)),
            "Case and versions": list(_provenance(result, case)),
        }
    anchors = {name: name.lower().replace(" ", "-") for name, parts in sections.items() if parts}
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        element("link", rel="icon", href="data:,"),
        element("title", title),
        element("style", Markup(files("ratio_uq.report").joinpath("page.css").read_text("utf-8"))),
    )
    body = element(
        "body",
        element("h1", title),
        tables.verdict(result),
        *_doubts(result, maps),
        element("nav", *(element("a", name, href=f"#{anchor}") for name, anchor in anchors.items())),
        *(element("section", element("h2", name, id=anchors[name]), *sections[name]) for name in anchors),
    )
    with replacing(path) as partial:
        partial.write_text(f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}", "utf-8")


def _doubts(result: Result, maps: Maps | None) -> Iterator[Markup]:
    """What a reader must know at once, though it does not decide the verdict."""
    found = []
    if maps and maps.warnings:
        reasons = " ".join(maps.warnings)
        found.append(
            f"The maps are not converged. {reasons}"
            if result.converged
            else "The maps are not converged either."
        )
    if not result.bias_known:
        found.append("The error of the mesh was not estimated, and is not part of the errors below.")
    if result.converged and result.fit is not None and result.fit.chi_square > result.fit.expected[1]:
        found.append("The model fits the data less well than their noise would explain: see the fit below.")
    if result.fit is not None and result.fit.noise_scale > _FAR_NOISIER:
        found.append(
            f"The model fits the data only with {significant(result.fit.noise_scale, 3)} times their stated noise."
        )
    for note in result.notes:
        # A doubt about a QoI without a tolerance is only a note, in which its name is quoted.
        of_a_qoi = result.converged and any(repr(name) in note for name in result.names)
        if of_a_qoi or note.startswith(INPUT_NOTE):
            found.append(note)
    if result.converged and (rough := _rough_ranges(result)):
        listed = ", ".join(rough[:_OPEN_FIGURES]) + " and others" * (len(rough) > _OPEN_FIGURES)
        found.append(
            f"The 5% to 95% range is only roughly known for {listed}. A smaller tolerance would sharpen it."
        )
    if found:
        yield element("div", element("b", "Take note"), _list(found), class_="verdict doubt")


def _rough_ranges(result: Result) -> list[str]:
    """A tolerance bounds the error of the mean alone. An indicator's range tells nothing either way."""
    if (distributions := result.distributions) is None:
        return []
    (low, high), errors = distributions.quantiles([0.05, 0.95])
    rough = np.flatnonzero((errors.max(axis=0) > _ROUGH * (high - low)) & (high > low)).tolist()
    return [result.names[index] for index in rough if distributions.few_values(index) is None]


def _quantities(result: Result, prior: Result | None) -> Iterator[Markup]:
    given = "before any data" if result.of_prior else "given the data"
    yield element(
        "p",
        f"Each quantity lies between its 5% and 95% values with a probability of 90%, {given}. That is the range "
        "to quote. How exactly these figures were computed is a separate matter: see ",
        element("a", "numerical error", href="#numerical-error"),
        ".",
    )
    yield tables.posterior_table(result, _MOST_ROWS)
    if result.distributions is None:
        return
    prior_rows = prior.summary()[1] if prior else []
    figures = [
        _panel(
            lambda axes, index=index: run_figures.draw_histogram(axes, result, index, prior),
            name,
            f"Prior 5% to 95%: {prior_rows[index][2]}." if prior else "",
        )
        for index, name in enumerate(result.names[: run_figures.MOST_HISTOGRAMS])
    ]
    yield from _some_figures(figures, "histograms")
    origin = (
        f" The prior is from {prior.levels[0].samples} samples of its own, up to level {prior.levels[-1].level}."
        if prior
        else ""
    )
    yield element("p", f"The thin lines on the bars are their numerical errors.{origin}")


def _fit(fit: Fit | None, maps: Maps | None) -> Iterator[Markup]:
    if fit is None:
        yield element("p", "This run has no fit. The notes under the numerical error say why.")
        return
    (low, high), count = fit.expected, len(fit.names)
    finding = "The fit is as the noise would have it."
    if not low <= fit.chi_square <= high:
        finding = (
            "The fit is worse than that: look for a wrong measurement, too little noise, or a flaw in the model."
            if fit.chi_square > high
            else "The fit is closer than that, so the noise may be overstated."
        )
    if fit.noise_scale != 1:
        scaled = (
            f"The stated noise was multiplied by {significant(fit.noise_scale, 3)}, the posterior mean of its "
            "unknown scale. That scale adapts to the misfit, so judge the fit by it. All figures here include it."
        )
        finding = scaled if low <= fit.chi_square <= high else f"{finding} {scaled}"
    yield element(
        "p",
        f"The misfit χ² is {significant(fit.chi_square, 4)}. With {count} observation{'s' * (count > 1)}, "
        f"expect {significant(low, 3)} to {significant(high, 4)}. ",
        element("b", finding),
        " A residual is the observed value less the simulated one, in standard deviations of the noise. "
        f"Those beyond {LARGE_RESIDUAL} are red.",
    )
    kinds = np.array(maps.canvas.wells.kinds if maps else [""] * count)
    if len(distinct := list(dict.fromkeys(kinds))) > _MOST_KINDS:
        kinds, distinct = np.full(count, ""), [""]
    figures = [
        _panel(
            lambda axes, kind=kind: fit_figures.draw_observed_against_simulated(
                axes, fit, np.flatnonzero(kinds == kind)
            ),
            "Observed against simulated" + f": {kind}" * (len(distinct) > 1) + ".",
            "Bars are two standard deviations: of the noise across, and of the posterior upwards."
            * bool((kinds == kind).sum() <= fit_figures.MOST_BARS),
        )
        for kind in distinct
    ]
    figures.append(
        _panel(
            lambda axes: fit_figures.draw_residuals(axes, fit),
            "Residuals.",
            "Noise alone leaves 95% in the grey band.",
        )
    )
    if maps and np.isfinite(maps.canvas.wells.places).any():
        caption = "Red is higher than simulated, and blue lower." + " Seen from above." * (
            maps.canvas.z is not None
        )
        figures.append(
            _map(
                maps,
                field_figures.draw_residual_map,
                (maps.log_k.mean, fit.residual),
                "Residuals in place.",
                caption,
            )
        )
    yield _grid(figures)
    if count <= _OPEN_ROWS:
        yield tables.fit_table(fit, range(count), LARGE_RESIDUAL)
        return
    largest = np.argsort(-np.abs(fit.residual), kind="stable").tolist()
    yield element("h3", f"The {_OPEN_ROWS} largest residuals")
    yield tables.fit_table(fit, largest[:_OPEN_ROWS], LARGE_RESIDUAL)
    summary = f"All {count} observations" if count <= _MOST_ROWS else f"The first {_MOST_ROWS} observations"
    yield folded(summary, tables.fit_table(fit, range(min(count, _MOST_ROWS)), LARGE_RESIDUAL))


def _maps(maps: Maps) -> Iterator[Markup]:
    canvas, fields = maps.canvas, maps.by_name
    circles = " Circles mark the observations" + ", grey if off the slice" * (canvas.z is not None) + "."
    yield element(
        "p",
        "The drawdown" if maps.is_drawdown else "The head p",
        f" and the natural logarithm of the conductivity k, from {maps.samples} samples on level "
        f"{maps.level}{field_figures.slice_note(canvas)}. They are not corrected by finer levels.",
        circles * bool(np.isfinite(canvas.wells.places).any()),
        " Triangles mark the wells that pump." * (canvas.y is not None and len(canvas.wells.pumps) > 0),
    )
    if maps.warnings:
        text = "Do not rely on these maps. They also cannot tell where to measure next."
        yield element("div", element("b", "Not converged. "), text, class_="verdict bad")
    if canvas.y is None:
        yield _grid(
            [_map(maps, field_figures.draw_profile, (field, name), name) for name, field in fields.items()]
        )
        return
    for name, field in fields.items():
        mean = _map(maps, field_figures.draw_mean, (field, field is maps.head), f"Mean of {name}")
        yield _grid([mean, _map(maps, field_figures.draw_sd, (field,), f"Standard deviation of {name}")])
    yield element("h3", "Realisations of log k")
    yield element(
        "p", "Each is as likely as any other. The true field is as rough as these, not as smooth as the mean."
    )
    numbers = range(len(maps.log_k.realisations))
    yield _grid(
        [_map(maps, field_figures.draw_realisation, (maps.log_k, i), f"Realisation {i + 1}") for i in numbers]
    )


def _worth(maps: Maps) -> Iterator[Markup]:
    kind = "drawdown" if maps.is_drawdown else "head"
    noise = f"with a noise of {maps.head_noise_sd:.3g}" if maps.head_noise_sd else "without noise"
    yield element(
        "p",
        f"How much of each quantity's variance one more {kind}, measured {noise}, is expected to remove. "
        "The star marks the best place"
        + ", which may lie above or below the slice" * (maps.canvas.z is not None)
        + ".",
    )
    figures = []
    useful = {name: worth for name, worth in maps.worth.items() if worth.best_share >= _LEAST_WORTH}
    for name, worth in useful.items():
        decimals = np.maximum(2 - np.floor(np.log10(np.ptp(maps.canvas.bounds, axis=0))), 0).astype(int)
        coordinates = zip(maps.canvas.axes, worth.best_place, decimals, strict=True)
        place = ", ".join(f"{axis} = {value:.{digits}f}" for axis, value, digits in coordinates)
        caption = f"At best {worth.best_share:.0%}, at {place}."
        figures.append(_map(maps, field_figures.draw_worth, (worth,), name, caption))
    yield from _some_figures(figures, "maps")
    if useless := [name for name in maps.worth if name not in useful]:
        yield element(
            "p", f"No single {kind} would remove {_LEAST_WORTH:.0%} of the variance of: {', '.join(useless)}."
        )


def _numerics(result: Result) -> Iterator[Markup]:
    yield element(
        "p",
        "How far the figures above may be from those of an endless run on an endlessly fine mesh. These errors fall "
        "with more computing; the range of a quantity falls only with more data. The error of the mean combines "
        "the standard error of sampling with the bias of the mesh.",
    )
    errors = tables.error_table(result, _MOST_ROWS)
    yield (
        errors
        if len(result.names) <= _OPEN_ROWS
        else folded(f"The errors of {len(result.names)} quantities", errors)
    )
    if result.notes:
        yield _list(result.notes)
    yield element("h3", "Levels and weights")
    levels = [
        (
            str(at.level),
            f"{at.samples:,}",
            f"{at.cost:,.0f}" if at.cost >= 100 else f"{at.cost:.3g}",
            f"{at.cost * at.samples / result.cost:.0%}",
        )
        for at in result.levels
    ]
    yield table(("level", "samples", "cost of one", "share of the cost"), levels)
    figures = []
    telling = {
        run_figures.draw_convergence: len(result.history) > 1,
        run_figures.draw_terms: len(result.levels) > 1,
        run_figures.draw_weights: not result.of_prior,
    }
    for draw in filter(telling.get, telling):
        drawing, axes = panel()
        title = draw(axes, result)
        if np.isfinite(axes.dataLim.get_points()).all():
            figures.append(figure(as_svg(drawing), title))
    yield _grid(figures)


def _provenance(result: Result, case: str | None) -> Iterator[Markup]:
    facts = [
        ("method", result.method),
        ("proposal", result.proposal),
        ("seed", str(result.seed)),
        ("log evidence", f"{rounded(result.log_evidence, result.log_z_error)} ± {result.log_z_error:.2g}"),
        ("seconds", f"{result.timing['seconds']:.3g}"),
        ("ranks", f"{result.timing['ranks']:.0f}"),
    ]
    if result.variance_captured is not None:
        facts.append(("share of the prior's variance kept", f"{result.variance_captured:.1%}"))
    yield table(("this run", ""), facts)
    if case is not None:
        lines = len(case.splitlines())
        yield (
            element("pre", case)
            if lines <= _OPEN_LINES
            else folded(f"The case, in {lines} lines", element("pre", case))
        )
    yield element("p", ", ".join(f"{name} {number}" for name, number in (versions() | _installed()).items()))


def _installed() -> dict[str, str]:
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in _PACKAGES}
    return {name: package.version for name, package in found.items() if package is not None}


def _panel(draw: Callable[..., object], title: str, caption: str = "") -> Markup:
    drawing, axes = panel()
    draw(axes)
    return figure(as_svg(drawing), title, caption)


def _map(
    maps: Maps, draw: Callable[..., None], arguments: tuple[Any, ...], title: str, caption: str = ""
) -> Markup:
    drawing, [[axes]] = field_figures.sheet(maps.canvas)
    draw(axes, maps.canvas, *arguments)
    return figure(as_svg(drawing), title, caption)


def _grid(figures: Sequence[Markup]) -> Markup:
    return element("div", *figures, class_="figures")


def _some_figures(figures: Sequence[Markup], plural: str) -> Iterator[Markup]:
    shown = len(figures) if len(figures) <= 2 * _OPEN_FIGURES else _OPEN_FIGURES
    yield _grid(figures[:shown])
    if rest := figures[shown:]:
        yield folded(f"{len(rest)} more {plural}", _grid(rest))


def _list(texts: Sequence[str]) -> Markup:
    return element("ul", *(element("li", text) for text in texts))
