"""The files that say whose samples a store holds: store.json, and one for each level."""

import hashlib
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ratio_uq.runtime.atomic import replacing
from ratio_uq.store.identity import Signature
from ratio_uq.store.segments import persistently, writing_to

FORMAT, VERSION = "ratio_uq sample store", 2
NAME = "store.json"

type Manifest = dict[str, Any]


def write_manifest(folder: Path, manifest: Manifest, *, keep_existing: bool) -> Manifest:
    """Returns what the file then holds, which is another run's if that came first."""
    _write(folder / NAME, manifest | {"format": FORMAT, "version": VERSION}, keep_existing)
    return read_manifest(folder)


def read_manifest(folder: Path) -> Manifest:
    stored = _read(folder / NAME, _check_manifest)
    if stored["format"] != FORMAT or stored["version"] not in (1, VERSION):
        raise ValueError(
            f"the store {folder} has format {stored['format']!r}, version {stored['version']}, and this release "
            f"reads versions 1 and {VERSION}: upgrade ratio_uq"
        )
    return stored


def write_signature(folder: Path, level: int, signature: Signature) -> Signature:
    """Returns what the level's file then holds, likewise."""
    _write(folder / f"level-{level}.json", signature, keep_existing=True)
    return _read(folder / f"level-{level}.json", _check_signature)


def read_signature(folder: Path, level: int) -> Signature | None:
    path = folder / f"level-{level}.json"
    return _read(path, _check_signature) if path.exists() else None


def survives_writing(value: Any) -> bool:
    try:
        return bool(json.loads(json.dumps(value)) == value)
    except (TypeError, ValueError):
        return False


def _checksum(content: dict[str, Any]) -> str:
    rest = {key: value for key, value in content.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def _write(path: Path, content: dict[str, Any], keep_existing: bool) -> None:
    def write() -> None:
        with replacing(path, keep_existing=keep_existing) as partial:
            partial.write_text(json.dumps(content | {"checksum": _checksum(content)}), encoding="utf-8")

    with writing_to(path.parent):
        persistently(write)


def _read(path: Path, check: Callable[[Any], None]) -> dict[str, Any]:
    try:
        if not path.is_file():
            raise ValueError("it is not a regular file")
        content = json.loads(path.read_text(encoding="utf-8"))
        check(content)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise ValueError(
            f"the store {path.parent} is damaged: {path.name} cannot be read ({error!r})"
        ) from None
    return content


def _check_manifest(stored: Any) -> None:
    _, version = stored["format"], stored["version"]
    if version == VERSION or (version == 1 and "checksum" in stored):
        _check_sum(stored)
    elif version == 1:
        if not isinstance(stored["id"], str) or stored["model"].keys() != {"qoi_names", "fingerprint"}:
            raise TypeError("an entry has the wrong type")
        for level, signature in stored["levels"].items():
            _check_entries(signature, with_outputs=level == "0" or stored["model"]["fingerprint"] is None)


def _check_signature(signature: Any) -> None:
    _check_sum(signature)
    _check_entries(signature, with_outputs=False)


def _check_sum(content: Any) -> None:
    if content["checksum"] != _checksum(content):
        raise ValueError("it fails its checksum")


def _check_entries(signature: Any, with_outputs: bool) -> None:
    lists = [signature["observations"], signature["qoi"]] if with_outputs or "qoi" in signature else []
    numbers = [signature["dimension"], *(value for values in lists for value in values)]
    if not all(isinstance(values, list) for values in lists) or not all(map(math.isfinite, numbers)):
        raise TypeError("an entry has the wrong type")
