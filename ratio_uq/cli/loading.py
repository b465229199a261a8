"""From a case file to a model on every rank. Rank 0 alone reads the files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

from ratio_uq.case.inputs import Inputs, read_inputs
from ratio_uq.case.keys import Case
from ratio_uq.case.model import build_model
from ratio_uq.core.likelihood import Data
from ratio_uq.estimators.estimation import estimate
from ratio_uq.estimators.request import make_request
from ratio_uq.estimators.result import INPUT_NOTE, Result
from ratio_uq.mesh.domain import Domain
from ratio_uq.pde import sizes
from ratio_uq.pde.elliptic import EllipticModel
from ratio_uq.points.lattice import Lattice
from ratio_uq.runtime import memory, stopping
from ratio_uq.runtime.parallel import on_root, team_of, together

_REQUEST_KEYS = ("method", "tol", "rtol", "samples", "level", "seed", "independent", "proposal", "budget")
_FEWER_LEVELS = "Set levels = {levels} in [mesh], which fits"
# The model's estimate leaves the wells out. These are peaks per well, measured in 2D and rounded up.
_WELL_BYTES = {"point": 8_000, "drawdown": 8_000, "log_k": 16_000, "average": 150_000}


@dataclass(frozen=True)
class Loaded:
    case: Case
    domain: Domain
    model: EllipticModel
    data: Data | None
    lattice: Lattice | None
    notes: list[str]
    warned: list[str]  # what reading the files and building the model have warned of
    pools: list[list[memory.Pool]]
    well_bytes: int
    inputs: Inputs

    def needed(self, level: int) -> int:
        """Bytes per rank, with the levels up to this one in use."""
        return self.model.memory(level) + self.well_bytes

    def with_notes(self, result: Result) -> Result:
        """The doubts about the input belong in the report too, whose reader never sees the terminal."""
        notes = (f"{INPUT_NOTE}{text.rstrip('.')}." for text in (*self.notes, *self.warned))
        return replace(result, notes=(*result.notes, *notes))

    def require_memory(self, level: int, remedy: str, everywhere: bool = False) -> None:
        """One rank with room for the level is enough, unless it is wanted `everywhere`."""
        room = memory.Room(self.pools, [self.needed(each) for each in range(self.model.levels)])
        with self.case.blame("memory"):
            room.require(level, remedy, everywhere)

    def run_arguments(self) -> dict[str, Any]:
        """The arguments of `estimate`, once they and the memory that they can take are checked."""
        defaults = signature(estimate).parameters
        arguments = {key: self.case.run.get(key, defaults[key].default) for key in _REQUEST_KEYS}
        with self.case.blame("[run]"):
            request = make_request(self.model, self.data, **arguments)
            if self.lattice is not None and not request.method.endswith("qmc"):
                raise ValueError(f"method {request.method!r} uses no lattice")
        if request.level is None and not request.counts:
            self.require_memory(self.model.levels - 1, _FEWER_LEVELS)
        else:
            finest = len(request.counts) - 1 if request.level is None else request.level
            self.require_memory(finest, "Level {level} fits: ask for no finer one in [run]")
        return {**arguments, "lattice": self.lattice}


def load(case: Case) -> Loaded:
    """Collective."""

    @stopping.at_once()
    def read_files() -> tuple[Inputs, Lattice | None]:
        lattice = Lattice.read(case.resolve(case.run["lattice"])) if "lattice" in case.run else None
        return read_inputs(case), lattice

    warned: list[str] = []
    with _keeping_warnings(warned):
        inputs, lattice = on_root(None, read_files)
    domain, observed = inputs.domain, [row.quantity for group in inputs.measurements for row in group.rows]
    with team_of(None) as team:
        pools = memory.pools_of(team)
    well_bytes = sum(_WELL_BYTES.get(key, 0) for quantity in observed for key in quantity)
    # Making the model builds level 0, so that must fit before the model can be asked about the others.
    coarsest = sizes.BASE_BYTES + sizes.Size(domain, 0, case.pde.get("degree", 1)).peak_bytes(batched=False)
    with case.blame("memory"):
        memory.Room(pools, [coarsest + well_bytes]).require(0, _FEWER_LEVELS, everywhere=True)
    with _keeping_warnings(warned):
        model = together(None, lambda: build_model(case, inputs))
    warned = on_root(None, lambda: list(dict.fromkeys(warned)))
    return Loaded(case, domain, model, inputs.data, lattice, inputs.notes, warned, pools, well_bytes, inputs)


@contextmanager
def _keeping_warnings(texts: list[str]) -> Iterator[None]:
    """Warnings are shown as usual. Those meant for users are added to `texts` as well."""
    show = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is UserWarning:
            texts.append(str(message))
        show(message, category, *place, **more)

    warnings.showwarning = keep
    try:
        yield
    finally:
        warnings.showwarning = show
