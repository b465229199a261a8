"""What `run --out` writes once the result is saved: tables, figures, fields and the report. It is collective."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import ratio_uq as ru
from ratio_uq.cli import output
from ratio_uq.runtime.parallel import on_root
from ratio_uq.runtime.text import read_text

if TYPE_CHECKING:
    from ratio_uq.cli.loading import Loaded
    from ratio_uq.fields.posterior import Fields

NAMES = (
    *("result.json", "result.png", "report.html", "qoi.csv", "fit.csv"),
    *("fields.xdmf", "fields.h5", "fields.png", "draws.xdmf", "draws.h5"),
)
_FIELD_UNKNOWNS = 2000  # by default the fields are drawn on the finest level below this
_FIELD_SAMPLES = 256, 4096  # and with as many samples as the run's first level, within these bounds
_PRIOR_SAMPLES = 256, 2048  # the prior's histograms cost about as much as the run, within these bounds


def check_fields(loaded: "Loaded") -> None:
    table = loaded.case.fields
    with loaded.case.blame("[fields]"):
        if table.get("level", 0) >= loaded.model.levels:
            raise ValueError(f"level must be between 0 and {loaded.model.levels - 1}, not {table['level']}")
        if 0 < table.get("samples", 0) < _FIELD_SAMPLES[0]:
            raise ValueError(f"samples must be at least {_FIELD_SAMPLES[0]}, or 0 for no fields")
    loaded.require_memory(
        table.get("level", 0), "Level {level} fits: ask for no finer one in [fields]", everywhere=True
    )


def case_text(loaded: "Loaded") -> str:
    """To be read before the run, during which the user may edit the file."""
    return on_root(None, lambda: read_text(loaded.case.path))


def _remove_earlier(out: Path, loaded: "Loaded") -> None:
    """Were this run stopped while it writes, an earlier run's report would stand beside its result."""
    table = loaded.case.fields
    unasked = ("fields.",) * (table.get("samples") == 0) + ("draws.",) * (not table.get("draws"))
    kept = [name for name in NAMES if name.startswith(unasked) and (out / name).exists()]
    for name in set(NAMES).difference(kept, ["result.json"]):
        (out / name).unlink(missing_ok=True)
    if kept:
        output.note(f"note: these files in {out} are from an earlier run: {', '.join(kept)}")


def write(out: Path, loaded: "Loaded", result: "ru.Result", arguments: dict[str, Any], case: str) -> None:
    on_root(None, lambda: _remove_earlier(out, loaded))
    on_root(None, lambda: result.write_csv(out))
    table, model = loaded.case.fields, loaded.model
    small = [
        level for level in range(result.levels[-1].level + 1) if model.unknowns(level) <= _FIELD_UNKNOWNS
    ]
    level = table.get("level", max([result.levels[0].level * (len(result.levels) > 1), *small]))
    # Only a run to a tolerance may find out that it has to temper.
    proposal = result.proposal if result.proposal == "tempered" else arguments["proposal"]
    options = {"level": level, "seed": arguments["seed"], "proposal": proposal}
    prior, fields = _prior(loaded, result, level), None

    def report() -> None:
        from ratio_uq.report.run_figures import plot_result  # Matplotlib is slow to import

        plot_result(result, out / "result.png", prior)
        title = f"Report on {loaded.case.path.name}"
        result.write_report(out / "report.html", prior=prior, fields=fields, title=title, case=case)
        output.note(f"report: {out / 'report.html'}")

    try:
        fields = _fields(out, loaded, result, options)
    except ru.SampleError:  # the run itself still deserves its page
        on_root(None, report)
        raise
    on_root(None, report)
    if table.get("draws"):
        draws = ru.posterior_draws(model, loaded.data, table["draws"], **options)
        on_root(None, lambda: draws.write(out / "draws.xdmf"))
        on_root(None, lambda: output.note(str(draws)))


def _prior(loaded: "Loaded", result: "ru.Result", level: int) -> "ru.Result | None":
    if loaded.data is None or result.distributions is None:
        return None
    samples = int(np.clip(result.cost / loaded.model.cost(level), *_PRIOR_SAMPLES))
    try:
        return ru.estimate(
            loaded.model, method="qmc", level=level, samples=2 ** (samples - 1).bit_length(), seed=result.seed
        )
    except ru.SampleError as error:  # the data may rule out fields that the solver cannot take
        reason = f"note: the report has no histograms of the prior, since one of its samples failed ({error})"
    on_root(None, lambda: output.note(reason))
    return None


def _fields(out: Path, loaded: "Loaded", result: "ru.Result", options: dict[str, Any]) -> "Fields | None":
    table = loaded.case.fields
    # A tempered run counts populations, and `samples` counts their particles.
    taken = _FIELD_SAMPLES[1] if result.proposal == "tempered" else result.levels[0].samples
    samples = table.get("samples", int(np.clip(taken, *_FIELD_SAMPLES)))
    if samples == 0:
        return None
    on_root(None, lambda: output.note(f"fields: {samples} samples on level {options['level']}"))
    fields = ru.posterior_fields(loaded.model, loaded.data, samples=samples, **options)

    def save() -> None:
        fields.write(out / "fields.xdmf")
        fields.plot(out / "fields.png")
        for warning in fields.warnings:
            output.note(f"warning about the fields (see [fields] in the case): {warning}")

    on_root(None, save)
    return fields
