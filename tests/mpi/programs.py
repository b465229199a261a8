"""Programs for the tests beside this file to run under mpirun. Rank 0 prints every rank's answer as JSON."""

import json
import resource
import signal
import socket
import sys

import numpy as np
from mpi4py import MPI
from toy_models import Faulty, Recording, Slow, bits

import ratio_uq as ru
from benchmarks.closed_forms import DifferentiableLinearGaussian, LinearGaussian, measurements
from benchmarks.tempering.two_modes import DifferentiableTwoModes
from ratio_uq.estimators.streams import Stream
from ratio_uq.points.point_sets import RandomPoints

WORLD = MPI.COMM_WORLD


def many_runs():
    model, data = DifferentiableLinearGaussian(), measurements()
    dear_to_build = DifferentiableLinearGaussian()
    dear_to_build.build_cost = lambda level: 1000 * 4.0**level
    results = [ru.estimate(model, data, method=method, tol=0.03) for method in ("mc", "qmc", "mlmc", "mlqmc")]
    results += [
        ru.estimate(model, data, method="mc", level=0, samples=9),  # two blocks
        ru.estimate(model, data, samples=[5003, 70, 9], independent=True),
        ru.estimate(model, measurements(1e-6), tol=0.05),
        ru.estimate(dear_to_build, ru.Data([2.0, -1.5, 1.5], 1.0), tol=0.02),  # takes the shift
        ru.estimate(dear_to_build, measurements(1e-6), tol=0.05),  # most ranks never find the last modes
        ru.pcn(model, data, level=1, steps=20, chains=80),
    ]
    counted = Recording(levels=2)
    ru.estimate(counted, data, samples=[1003, 77])
    return [bits(result) for result in results], counted.counts


def tempered():
    dear_to_build, modes = DifferentiableLinearGaussian(drift=0.3), DifferentiableTwoModes(2, 1)
    dear_to_build.build_cost = lambda level: 1000 * 4.0**level
    return [
        bits(ru.estimate(dear_to_build, measurements(1e-2), samples=[64, 64], proposal="tempered")),
        bits(ru.estimate(modes, modes.data(), tol=0.1)),
    ]


class Carried(DifferentiableLinearGaussian):
    """It notes whether this rank has solved a sample of the trial on level 1."""

    def __init__(self):
        super().__init__(drift=0.004)
        self.tried = RandomPoints(0, purpose="carrying").draw(
            Stream(1, True).number, 0, 32, self.dimension(1)
        )
        self.took_part = False

    def batch_size(self, level):
        return 8

    def evaluate(self, level, xi):
        self.took_part |= level == 1 and bool(np.isin(xi[:, -1], self.tried[:, -1]).any())
        return super().evaluate(level, xi)


def carried():
    model = Carried()
    return bits(ru.estimate(model, measurements(1e-3), tol=0.02)), model.took_part


def two_halves():
    half = WORLD.rank % 2
    options = {"method": ("mlmc", "qmc")[half], "tol": (0.02, 0.05)[half], "seed": half}
    comms = WORLD.Split(half), MPI.COMM_SELF
    return [bits(ru.estimate(LinearGaussian(), measurements(), comm=comm, **options)) for comm in comms]


def failure(fault):
    healthy = Recording()
    ru.estimate(healthy, method="mc", level=1, samples=8, comm=MPI.COMM_SELF)
    try:
        ru.estimate(
            Faulty(healthy.seen[1][5][0], fault, seconds_per_sample=1e-3), method="mc", level=1, samples=10**7
        )
    except ru.SampleError as error:
        # The communicator must be fit for use afterwards.
        return str(error), ru.estimate(LinearGaussian(), tol=0.1).converged


def disagreement():
    messages = []
    for options in ({"seed": WORLD.rank}, {"seed": -WORLD.rank}):
        try:
            ru.estimate(LinearGaussian(), tol=0.1, **options)
        except ValueError as error:
            messages.append(str(error))
    return messages


def stored(folder, seconds_per_sample, file_limit=None):
    if file_limit:  # a full disk, as far as this process can tell
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(file_limit), int(file_limit)))
    model = Slow(float(seconds_per_sample))
    try:
        return bits(ru.estimate(model, measurements(), method="mlmc", tol=0.01, store=folder)), sum(
            model.counts
        )
    except OSError as error:
        return str(error)


def elliptic(folder):
    outflow = ru.Flux("right")
    model = ru.EllipticModel(
        ru.Domain.box([[0, 0], [2, 1]], cells=[8, 4], levels=3),
        ru.Lognormal(ru.Exponential(length=0.5, norm=1), terms=20),
        ru.darcy(dirichlet={"left": 1.0, "right": 0.0}),
        observations=[ru.Point([0.5, 0.5])],
        qoi={"outflow": outflow, "flood": ru.Derived(lambda flow: flow > 0.6, outflow)},
    )
    return bits(
        ru.estimate(model, ru.Data([0.7], 0.01), level=2, tol=0.02, store=folder)
    ), socket.gethostname()


if __name__ == "__main__":
    answers = globals()[sys.argv[1]](*sys.argv[2:])
    answers = WORLD.gather(answers)
    if WORLD.rank == 0:
        print(json.dumps(answers))
