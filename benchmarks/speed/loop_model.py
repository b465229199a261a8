"""The plain DOLFINx loop as a hierarchy of levels, each built once."""

import functools
import time

import ratio_uq as ru
from benchmarks.baseline import flow_cell_loop


@functools.cache
def built(level):
    """The loop, and the time to build it. A user chooses the solver once, so its trials are not counted."""
    began = time.process_time()
    loop = flow_cell_loop(8 * 2**level)
    return loop, time.process_time() - began - loop.trial_seconds


class LoopModel:
    qoi_names, observation_count = ("outflow",), 9

    def __init__(self, levels):
        self.levels = levels

    def dimension(self, level):
        return 1400

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, xi):
        observations, outflow = built(level)[0].evaluate(xi)
        return ru.Outputs(observations, outflow[:, None])
