"""Check that a store is a model's own, and take over one of version 1. All of this runs on rank 0."""

import uuid
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ratio_uq.core.evaluation import evaluate
from ratio_uq.core.model import Array, Model, Outputs
from ratio_uq.core.readings import RawReadings
from ratio_uq.store import manifest as files
from ratio_uq.store.identity import Behaviour, description
from ratio_uq.store.manifest import Manifest
from ratio_uq.store.recorder import Recorder
from ratio_uq.store.segments import Record, damaged, level_of


class Ownership:
    """A model's claim on a folder. With `raw` readings the store holds those, and otherwise the outputs."""

    def __init__(self, folder: Path, model: Model, raw: RawReadings | None) -> None:
        self._folder, self._model, self._raw = folder, model, raw
        self._behaviour = Behaviour(model, Recorder(model, raw).readings if raw else None)
        self._described = description(model)
        self._vouched = self._described["fingerprint"] is not None
        self._checked: set[int] = set()
        self._first: Manifest = {}  # what the store said in version 1

    def manifest(self) -> Manifest:
        """The store's, or a new one, if its description fits the model."""
        if (self._folder / files.NAME).exists():
            stored = files.read_manifest(self._folder)
        else:
            fresh = {"id": uuid.uuid4().hex, "model": self._identity()}
            stored = files.write_manifest(self._folder, fresh, keep_existing=True)
        own = self._described if stored["version"] == 1 else self._identity()
        for key in own | stored["model"]:
            if stored["model"].get(key) != own.get(key):
                self._refuse(f"it differs in {key}")
        return stored

    def take(self, manifest: Manifest, records: list[Record]) -> Manifest:
        """Compare what the levels do, and only then change anything. Returns the manifest, of version 2."""
        first = manifest if manifest["version"] == 1 else manifest.get("version_1", {"levels": {}})
        for record in records:
            self._check_record(record, first)
        if manifest["version"] == 1:
            self._check_version_1(manifest)
            first = {"model": manifest["model"], "levels": manifest["levels"]}
            if self._raw:
                first["qoi_readings"] = self._raw.origins[-len(self._model.qoi_names) :]
            manifest = {"id": manifest["id"], "model": self._identity(), "version_1": first}
            manifest = files.write_manifest(self._folder, manifest, keep_existing=False)
        self._first = first
        # A level of readings takes a solve and may be dear to build, so it waits until the run uses it.
        for level in range(1 if self._raw else self._model.levels):
            if str(level) in first["levels"] or files.read_signature(self._folder, level):
                self.admit(level)
        return manifest

    def admit(self, level: int) -> None:
        """Before any row of this level is read or written: compare what it does, or else note that."""
        if level in self._checked:
            return
        stored, earlier = files.read_signature(self._folder, level), self._first["levels"].get(str(level))
        if stored is None and earlier and self._raw and self._first["model"] != self._described:
            self._refuse(
                f"only the model that filled level {level} can vouch for it, so run that one on it once"
            )
        if stored is None and earlier and not self._raw:
            stored = earlier
        current = self._behaviour.signature(level, bool(self._raw) or level == 0 or not self._vouched)
        stored = stored or files.write_signature(self._folder, level, current)
        if key := self._behaviour.difference(level, stored, current):
            self._refuse(f"level {level} differs in {'its readings' if self._raw and key == 'qoi' else key}")
        self._checked.add(level)

    def _identity(self) -> dict[str, Any]:
        own = self._described["fingerprint"]
        if self._raw is None:
            if not files.survives_writing(own):
                raise ValueError(f"model.fingerprint must be a string for a store to compare, not {own!r}")
            return self._described
        # A model that wraps the one with the readings may have another.
        return {
            "fingerprint": self._raw.fingerprint + (str(own) if own != self._raw.model_fingerprint else "")
        }

    def _check_version_1(self, manifest: Manifest) -> None:
        """Derived outputs are left out, since the samples are served only where those are sure to be right."""
        derived = np.array([origin is None for origin in self._raw.origins] if self._raw else [], dtype=bool)

        def without_derived(outputs: Any) -> Outputs:
            observations, qoi = outputs
            table = np.hstack([observations, qoi])
            if table.shape[-1] == len(derived):
                table[..., derived] = 0.0
            return Outputs(*np.split(table, [np.shape(observations)[-1]], axis=-1))

        def solve(level: int, xi: Array) -> Outputs:
            return without_derived(evaluate(self._model, level, xi, None))

        behaviour = Behaviour(self._model, solve)
        for level in range(self._model.levels):
            if stored := manifest["levels"].get(str(level)):
                if "qoi" in stored:
                    stored = stored | without_derived((stored["observations"], stored["qoi"]))._asdict()
                if key := behaviour.difference(level, stored, behaviour.signature(level, "qoi" in stored)):
                    self._refuse(f"level {level} differs in {key}")
                if self._raw is None:
                    self._checked.add(level)

    def _check_record(self, record: Record, first: Manifest) -> None:
        """Rows are of no use without the note of what their level does."""
        level, path = level_of(record.series), self._folder / record.segment
        if level is None:
            return
        noted = first["levels"].get(str(level))
        if record.version > 1 and (self._raw or noted is None):
            noted = (self._folder / f"level-{level}.json").exists()
        if not noted:
            raise damaged(path, f"nothing says what level {level} did, on which its samples were solved")

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(f"the store {self._folder} is from another model: {reason}. Use a new folder.")
