"""One rank's rows: those that were stored when the run began, and its own since the last save."""

import bisect
import operator
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.store.segments import Record, persistently, read_rows, write_segment, writing_to

_SAVE_SECONDS, _SAVE_BYTES = 10.0, 2**25  # the most that a kill may lose, and that may wait in memory


class Shelf:
    def __init__(self, folder: Path, store_id: str, records: list[Record]) -> None:
        self._folder, self._id = folder, store_id
        self._records: dict[tuple[str, int], list[Record]] = defaultdict(list)
        for record in sorted(records):
            known = self._records[record.series, record.version]
            if not known or record.stop > known[-1].stop:
                known.append(record)
        self._loaded: dict[Record, Array] = {}
        self._pending: dict[tuple[str, int], tuple[int, list[Array]]] = {}  # by series and stop
        self._pending_bytes = 0
        self._opened_at = self._saved_at = time.monotonic()

    def read(self, series: str, version: int, start: int, stop: int) -> Array | None:
        """As many consecutive rows from `start` as the files of this version have, up to `stop`."""
        known, parts = self._records.get((series, version), []), []
        while start < stop:
            position = bisect.bisect_right(known, start, key=operator.attrgetter("start"))
            if not position or (record := known[position - 1]).stop <= start:
                break
            parts.append(self._rows(record)[start - record.start : stop - record.start])
            start += len(parts[-1])
        return np.concatenate(parts) if parts else None

    def write(self, series: str, start: int, rows: Array) -> None:
        first, blocks = self._pending.pop((series, start), (start, []))
        blocks.append(rows)
        self._pending[series, start + len(rows)] = first, blocks
        self._pending_bytes += rows.nbytes
        # Often in a short run, and no more often than needed in a long one.
        interval = min(1 + (self._saved_at - self._opened_at) / 4, _SAVE_SECONDS)
        if self._pending_bytes > _SAVE_BYTES or time.monotonic() - self._saved_at > interval:
            self.save()

    def save(self) -> None:
        parts = [(series, first, blocks) for (series, _), (first, blocks) in self._pending.items()]
        self._pending, self._pending_bytes = {}, 0
        if parts:
            with writing_to(self._folder):
                persistently(lambda: write_segment(self._folder, self._id, parts))
        self._saved_at = time.monotonic()

    def _rows(self, record: Record) -> Array:
        if record not in self._loaded:
            if len(self._loaded) >= 2:  # a block reads from two levels
                del self._loaded[next(iter(self._loaded))]
            self._loaded[record] = read_rows(self._folder, record)
        return self._loaded[record]
