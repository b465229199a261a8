"""The commands. Each is collective, returns an exit status, and imports the library only as far as it needs."""

from argparse import Namespace
from collections.abc import Callable
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np

import ratio_uq as ru
from ratio_uq.case.keys import read_case
from ratio_uq.cli import output, run_files
from ratio_uq.runtime import stopping
from ratio_uq.runtime.atomic import replacing
from ratio_uq.runtime.importing import quick_import
from ratio_uq.runtime.parallel import on_root, together

if TYPE_CHECKING:
    from ratio_uq.cli.loading import Loaded

SUCCESS, FAILED, BAD_INPUT, UNTRUSTED = range(4)

_LEVELS_FILES = ("levels.json", "levels.png")
_MOST_COMPONENTS = 10**6


def init(options: Namespace) -> int:
    templates = files("ratio_uq.case").joinpath("templates", *["site"] * options.site)
    names = sorted(entry.name for entry in templates.iterdir() if entry.is_file())

    def write() -> None:
        paths = [options.folder / name for name in names]
        for path in paths:
            if path.exists():
                raise ValueError(f"{path} exists already; name another folder, or remove it")
        output.prepare_folder(options.folder, names)
        for path in paths:
            with replacing(path) as partial:
                partial.write_bytes(templates.joinpath(path.name).read_bytes())
        listed = f"{', '.join(map(str, paths[:-1]))} and {paths[-1]}"
        print(f"Wrote {listed}. Next: ratio-uq run {options.folder / 'case.toml'}", flush=True)

    on_root(None, write)
    return SUCCESS


def check(options: Namespace) -> int:
    loaded = _load(options)
    on_root(None, lambda: print(output.summary(loaded), flush=True))
    loaded.run_arguments()
    run_files.check_fields(loaded)
    on_root(None, lambda: print(f"{options.case} is valid.", flush=True))
    return SUCCESS


def run(options: Namespace) -> int:
    loaded = _load(options)
    case, out = loaded.case, options.out
    arguments = loaded.run_arguments()
    store = options.store or (case.resolve(case.run["store"]) if "store" in case.run else None)
    if out:
        run_files.check_fields(loaded)
        if store and out.resolve().is_relative_to(store.resolve()):
            raise ValueError(f"the store {store} needs a folder of its own; try {store / 'store'}")
        on_root(None, lambda: output.prepare_folder(out, run_files.NAMES))
    case_text = run_files.case_text(loaded)
    progress = case.run.get("progress", True)
    result = loaded.with_notes(
        ru.estimate(loaded.model, loaded.data, store=store, progress=progress, **arguments)
    )
    on_root(None, lambda: output.report(result, options.json, out and out / "result.json"))
    if out:
        run_files.write(out, loaded, result, arguments, case_text)
    return SUCCESS if result.converged else UNTRUSTED


def levels(options: Namespace) -> int:
    loaded = _load(options)
    offered, out = loaded.model.levels, options.out
    level = min(3, offered - 1) if options.level is None else options.level
    if 0 < level < offered:  # check_levels names any other
        loaded.require_memory(level, "Try --level {level}")
    if out:
        on_root(None, lambda: output.prepare_folder(out, _LEVELS_FILES))
    shared = {key: value for key, value in loaded.case.run.items() if key in ("seed", "proposal")}
    outcome = ru.check_levels(loaded.model, loaded.data, level=level, samples=options.samples, **shared)
    on_root(None, lambda: output.report(outcome, options.json, out and out / "levels.json"))
    if out:
        on_root(None, lambda: outcome.plot(out / "levels.png"))
    return SUCCESS if outcome.consistent else UNTRUSTED


def lattice(options: Namespace) -> int:
    def build() -> None:
        if not 1 <= options.dimension <= _MOST_COMPONENTS:
            raise ValueError(f"--dimension must be between 1 and {_MOST_COMPONENTS}, not {options.dimension}")
        if not 0 <= options.decay <= 20:
            raise ValueError(f"--decay must be between 0 and 20, not {options.decay}")
        output.prepare_folder(options.file.parent, [options.file.name])
        weights = 1.0 / np.arange(1.0, options.dimension + 1) ** options.decay
        with stopping.at_once():
            built = ru.Lattice.construct(weights, max_points=options.points)
        built.write(options.file)
        print(f"Wrote {built} to {options.file}", flush=True)

    on_root(None, build)
    return SUCCESS


def _load(options: Namespace) -> "Loaded":
    case = on_root(None, lambda: read_case(options.case))
    # DOLFINx is slow to import, and may be missing on some nodes only.
    loaded = together(None, lambda: quick_import("ratio_uq.cli.loading")).load(case)
    if loaded.notes:
        on_root(None, lambda: output.note("\n".join(f"note: {text}" for text in loaded.notes)))
    return loaded


BY_NAME: dict[str, Callable[[Namespace], int]] = {
    command.__name__: command for command in (init, check, run, levels, lattice)
}
