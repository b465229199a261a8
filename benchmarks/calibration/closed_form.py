"""Problems with an exact answer and a known bias on each level, each hard in one way."""

from benchmarks.calibration.scores import Problem, Truth
from benchmarks.closed_forms import LinearGaussian, measurements


def _problem(tol, noise_variance=1.0, level=None, **model_options):
    model, data = LinearGaussian(levels=12, **model_options), measurements(noise_variance)
    model.batch_size = lambda level: 2048  # its fine levels are dear in name only
    mean, _, log_z, _ = model.exact(data, level)
    return Problem(model, data, lambda: Truth(mean, log_z), tol, 300, {"level": level})


def problems():
    return {
        "bias like h": _problem(0.015),
        "bias like h^2": _problem(0.015, bias=lambda level: 0.5 * 4.0**-level, drift=0),
        "bias like h^1/2": _problem(0.02, bias=lambda level: 0.08 * 2 ** (-level / 2), drift=0),
        "first difference zero": _problem(0.015, bias=lambda level: 0.2 * 2.0 ** -max(level, 1), drift=0),
        "bias changes sign": _problem(
            0.015, bias=lambda level: 0.3 * 2.0**-level - 0.8 * 4.0**-level, drift=0
        ),
        "skewed weights": _problem(
            0.04, noise_variance=0.1, drift=0.05, bias=lambda level: 0.1 * 2.0**-level
        ),
        "skewed QoI": _problem(0.03, shape="exp"),
        "QoI of 1e9 ± 1": _problem(0.015, offset=1e9),
        "probability 0.1": _problem(
            0.008, shape="step", threshold=1.06, bias=lambda level: 0.1 * 2.0**-level
        ),
        "rare event": _problem(1e-4, noise_variance=4.0, level=1, shape="step", threshold=2.95),
        "constant QoI": _problem(0.015, level=1, shape="step", threshold=-1e9),
    }
