"""Posterior expectations for elliptic PDEs, as a ratio of two prior expectations.

Names load on first use, so that importing the package starts neither MPI nor DOLFINx. Editors and type
checkers read the imports under `TYPE_CHECKING` in place of that.
"""

from typing import TYPE_CHECKING, Any

from ratio_uq.runtime import importing, views
from ratio_uq.version import __version__ as __version__

_MODULES = {
    "core.evaluation": ("SampleError",),
    "core.likelihood": ("Data",),
    "core.model": ("Model", "Outputs"),
    "core.unknown": ("Unknown",),
    "estimators.draws": ("posterior_draws",),
    "estimators.estimation": ("estimate",),
    "estimators.level_check": ("check_levels",),
    "estimators.mcmc": ("pcn",),
    "estimators.result": ("Result",),
    "estimators.synthetic": ("synthetic_data",),
    "fields.posterior": ("posterior_fields",),
    "mesh.domain": ("Domain",),
    "mesh.gis.raster": ("Raster",),
    "pde.darcy": ("darcy",),
    "pde.elliptic": ("EllipticModel",),
    "pde.equation": ("Equation",),
    "pde.flow_cell": ("flow_cell",),
    "pde.quantities": ("Average", "Derived", "Flux", "Functional", "LogK", "Point"),
    "pde.tracking.travel_time": ("TravelTime",),
    "pde.wells.well": ("Well",),
    "points.lattice": ("Lattice",),
    "priors.kernels": ("Exponential", "Gaussian", "Matern"),
    "priors.lognormal": ("Lognormal",),
    "priors.uniform": ("Uniform",),
    "remote.umbridge_model": ("UMBridgeModel",),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

views.offer("level check figure", "ratio_uq.report.run_figures:plot_level_check")
views.offer("report", "ratio_uq.report.page:write_page")
views.offer("CSV files", "ratio_uq.report.tables:write_csv")
views.offer("notebook table", "ratio_uq.report.tables:notebook_table")
views.offer("draws for ArviZ", "ratio_uq.report.arviz_export:to_arviz")
views.offer("draws for ParaView", "ratio_uq.fields.realisations:write_draws")

if TYPE_CHECKING:
    from ratio_uq.core.evaluation import SampleError as SampleError
    from ratio_uq.core.likelihood import Data as Data
    from ratio_uq.core.model import Model as Model
    from ratio_uq.core.model import Outputs as Outputs
    from ratio_uq.core.unknown import Unknown as Unknown
    from ratio_uq.estimators.draws import posterior_draws as posterior_draws
    from ratio_uq.estimators.estimation import estimate as estimate
    from ratio_uq.estimators.level_check import check_levels as check_levels
    from ratio_uq.estimators.mcmc import pcn as pcn
    from ratio_uq.estimators.result import Result as Result
    from ratio_uq.estimators.synthetic import synthetic_data as synthetic_data
    from ratio_uq.fields.posterior import posterior_fields as posterior_fields
    from ratio_uq.mesh.domain import Domain as Domain
    from ratio_uq.mesh.gis.raster import Raster as Raster
    from ratio_uq.pde.darcy import darcy as darcy
    from ratio_uq.pde.elliptic import EllipticModel as EllipticModel
    from ratio_uq.pde.equation import Equation as Equation
    from ratio_uq.pde.flow_cell import flow_cell as flow_cell
    from ratio_uq.pde.quantities import Average as Average
    from ratio_uq.pde.quantities import Derived as Derived
    from ratio_uq.pde.quantities import Flux as Flux
    from ratio_uq.pde.quantities import Functional as Functional
    from ratio_uq.pde.quantities import LogK as LogK
    from ratio_uq.pde.quantities import Point as Point
    from ratio_uq.pde.tracking.travel_time import TravelTime as TravelTime
    from ratio_uq.pde.wells.well import Well as Well
    from ratio_uq.points.lattice import Lattice as Lattice
    from ratio_uq.priors.kernels import Exponential as Exponential
    from ratio_uq.priors.kernels import Gaussian as Gaussian
    from ratio_uq.priors.kernels import Matern as Matern
    from ratio_uq.priors.lognormal import Lognormal as Lognormal
    from ratio_uq.priors.uniform import Uniform as Uniform
    from ratio_uq.remote.umbridge_model import UMBridgeModel as UMBridgeModel
else:
    __all__ = ["__version__", *sorted(_HOME)]

    def __getattr__(name: str) -> Any:
        if name not in _HOME:
            raise AttributeError(f"module 'ratio_uq' has no attribute {name!r}")
        return getattr(importing.quick_import(f"ratio_uq.{_HOME[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
