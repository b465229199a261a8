"""Posterior expectations for elliptic PDEs, as a ratio of two prior expectations.

Names load on first use, so that importing the package starts neither MPI nor DOLFINx.
"""

from importlib import import_module
from typing import Any

from ratio_uq.version import __version__

_MODULES = {
    "model": ("Model", "Outputs"),
    "estimation": ("estimate",),
    "estimators.likelihood": ("Data",),
    "estimators.result": ("Result",),
    "estimators.evaluation": ("SampleError",),
    "estimators.mcmc": ("pcn",),
    "estimators.synthetic": ("synthetic_data",),
    "study": ("check_levels",),
    "fields": ("posterior_fields",),
    "sampling.lattice": ("Lattice",),
    "priors.kernels": ("Exponential", "Gaussian", "Matern"),
    "priors.lognormal": ("Lognormal",),
    "priors.uniform": ("Uniform",),
    "pde.domain": ("Domain",),
    "pde.equation": ("Equation", "darcy"),
    "pde.quantities": ("Average", "Derived", "Flux", "Functional", "LogK", "Point"),
    "pde.elliptic": ("EllipticModel",),
    "pde.flow_cell": ("flow_cell",),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["__version__", *sorted(_HOME)]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'ratio_uq' has no attribute {name!r}")
    return getattr(import_module(f"ratio_uq.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
