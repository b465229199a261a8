"""Progress on standard error: one line that updates on a terminal, plain lines in a log."""

import sys
import time
from contextlib import suppress


class Progress:
    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._terminal = shown and sys.stderr.isatty()
        self._status = "setting up"
        self._began = self._printed = time.monotonic()
        self._done = self._total = 0.0

    def report(self, status: str) -> None:
        self._status = status
        self._print(status)

    def begin(self, total: float) -> None:
        self._done, self._total = 0.0, total

    def advance(self, amount: float) -> None:
        self._done += amount
        if self._shown and time.monotonic() - self._printed > (0.2 if self._terminal else 30):
            self._print(f"{self._status} | round {self._done / self._total:.0%} done")

    def close(self) -> None:
        if self._terminal:
            _show("\r\x1b[K")

    def _print(self, text: str) -> None:
        self._printed = time.monotonic()
        line = f"[{self._printed - self._began:6.1f} s] {text}"
        if self._terminal:
            # With wrapping switched off, a narrow window cuts the line instead of scrolling.
            _show(f"\r\x1b[K\x1b[?7l{line}\x1b[?7h")
        elif self._shown:
            _show(f"{line}\n")


def _show(text: str) -> None:
    """A full log or a lost terminal must not end the run, least of all on one rank while the others wait."""
    with suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)
