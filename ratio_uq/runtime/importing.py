"""Import the numerical libraries in less processor time, and leave the user's process as it was."""

import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

# As OpenBLAS loads, it starts a thread for each core. Each spins for 2^28 cycles before it sleeps, or for 2^this.
_SPIN_VARIABLE, _SPIN_EXPONENT = "OPENBLAS_THREAD_TIMEOUT", "20"
_FROZEN_BY_PYTHON = 1000  # objects at most, while a call of `gc.freeze` takes many thousands

_settings_held = threading.Lock()


def quick_import(name: str) -> ModuleType:
    # An import within another, or in another thread, finds the settings made. To wait for it could deadlock.
    if name in sys.modules or not _settings_held.acquire(blocking=False):
        return import_module(name)
    try:
        with _without_collecting(), _short_spin():
            return import_module(name)
    finally:
        _settings_held.release()


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Modules make many objects and next to no garbage, and the collector would go through them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if gc.get_freeze_count() < _FROZEN_BY_PYTHON:  # or the user's own would thaw
                gc.freeze()  # the two calls move every object to the oldest generation, without a look at it
                gc.unfreeze()
            gc.enable()


@contextmanager
def _short_spin() -> Iterator[None]:
    if _SPIN_VARIABLE in os.environ:
        yield
        return
    os.environ[_SPIN_VARIABLE] = _SPIN_EXPONENT
    try:
        yield
    finally:
        os.environ.pop(_SPIN_VARIABLE, None)
