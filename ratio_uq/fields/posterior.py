"""Maps of the posterior: the mean and standard deviation of p and of log k."""

import functools
import os
from typing import Any

import numpy as np
from mpi4py import MPI

from ratio_uq.core.arguments import number, one_of
from ratio_uq.core.likelihood import Data, matching_scales
from ratio_uq.core.model import Array
from ratio_uq.estimators.estimation import estimate_keeping
from ratio_uq.estimators.result import Result
from ratio_uq.estimators.statistics.accumulator import Extras
from ratio_uq.fields.canvas import Reader
from ratio_uq.fields.field_model import FieldModel
from ratio_uq.fields.field_output import Frame, as_function, checked_path, write_xdmf
from ratio_uq.fields.wells import HEAD, wells_of
from ratio_uq.pde.elliptic import EllipticModel
from ratio_uq.report.maps import Maps, Spread, Wells, Worth
from ratio_uq.runtime.parallel import together

_REALISATIONS = 3  # enough to show how rough the field is, and how much of it the data leave open
_MOST_MAPPED = 64  # QoIs whose cut in variance is drawn
_FIXED = 1e-10  # a relative spread below this is the solver's rounding, whose correlations mean nothing


class Fields:
    """What `posterior_fields` returns.

    `pressure_mean` and `pressure_sd` are DOLFINx functions in the model's Lagrange space; `log_k_mean` and
    `log_k_sd` are constant on each cell. Every rank has the whole of them, on COMM_SELF. If `converged` is
    false, `warnings` says why they cannot be trusted.

    `write` and `plot` do not communicate: rank 0 makes the file, and any other rank returns at once.
    """

    def __init__(
        self, result: Result, model: FieldModel, axes: tuple[str, ...], wells: Wells, writes: bool
    ) -> None:
        means, sds = model.split(result.mean), model.split(np.sqrt(result.variance))
        self.pressure_mean = as_function(model.pressure_space, means[0], "pressure_mean")
        self.pressure_sd = as_function(model.pressure_space, sds[0], "pressure_sd")
        self.log_k_mean = as_function(model.cell_space, means[1], "log_k_mean")
        self.log_k_sd = as_function(model.cell_space, sds[1], "log_k_sd")
        self.converged, self.warnings = result.converged, result.warnings
        self._result, self._model, self._wells, self._writes = result, model, wells, writes
        self._axes = axes
        heads = [] if result.fit is None else result.fit.noise_sd[np.array(wells.kinds) == HEAD]
        self._head_noise_sd = float(np.median(heads)) if len(heads) else 0.0

    def variance_cut(self, name: str, noise_variance: float | None = None) -> Any:
        """The share of a QoI's variance that one more head at x would remove, as a function like `pressure_mean`.

        It is Cov(φ, p(x))² / ((Var p(x) + σ²) Var φ): exact in a linear Gaussian problem, and otherwise a lower
        bound on the expected cut. It is NaN if the QoI was not finite in every sample.

        Args:
            name: the QoI φ.
            noise_variance: σ², of the new head. By default it is the median of the measured heads', or else 0.
        """
        one_of(name, self._model.forecasts, "QoI")
        noise = self._head_noise_sd**2 if noise_variance is None else number(noise_variance, "noise_variance")
        if noise < 0:
            raise ValueError(f"noise_variance cannot be negative, as {noise_variance!r} is")
        shares = self._shares(self._model.forecasts.index(name), noise)
        return as_function(self._model.pressure_space, shares, f"variance_cut {name}")

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the four fields and each QoI's `variance_cut` for ParaView: `path` (.xdmf), and an .h5 beside it."""
        file, model = checked_path(path, [".xdmf"]), self._model
        if self._writes:
            nodal = [self.pressure_mean, self.pressure_sd, *map(self.variance_cut, model.forecasts)]
            frame = Frame(
                *({f.name: f.x.array for f in each} for each in (nodal, [self.log_k_mean, self.log_k_sd]))
            )
            write_xdmf(file, model.mesh, model.pressure_space, model.cell_space, frame)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the four fields and the wells as .png, .pdf or .svg. In 3D, draw a slice at constant z."""
        file = checked_path(path, [".png", ".pdf", ".svg"])
        if self._writes:
            from ratio_uq.report.field_figures import plot_fields  # Matplotlib is slow to import

            plot_fields(file, self.maps)

    @functools.cached_property
    def maps(self) -> Maps:
        """All that the figures and the report show, as plain arrays."""
        result, model, reader = self._result, self._model, Reader(self._model.mesh, self._axes, self._wells)
        assert result.base_sums.reservoir is not None
        rows = np.vstack(
            [result.mean, np.sqrt(result.variance), result.base_sums.reservoir.resampled(result.seed)[1]]
        )
        head, log_k = (
            Spread(values[0], values[1], values[2:])
            for values in map(reader.read, (model.pressure_space, model.cell_space), model.split(rows))
        )
        nodes, worth = model.pressure_space.tabulate_dof_coordinates()[:, : model.mesh.shape.dimension], {}
        for index, name in enumerate(model.forecasts[:_MOST_MAPPED]):
            if np.isfinite(shares := self._shares(index, self._head_noise_sd**2)).all():
                drawn = reader.read(model.pressure_space, shares[None])[0]
                worth[name] = Worth(drawn, float(shares.max()), nodes[shares.argmax()])
        return Maps(
            canvas=reader.canvas,
            head=head,
            log_k=log_k,
            experiment=model.experiment,
            worth=worth,
            head_noise_sd=self._head_noise_sd,
            level=model.level,
            samples=result.levels[0].samples,
            of_prior=result.of_prior,
            warnings=result.warnings,
        )

    def _shares(self, index: int, noise_variance: float) -> Array:
        result, model, covariances = self._result, self._model, self._result.base_sums.covariances
        assert covariances is not None
        covariance, variance = model.split(covariances.matrix[index])[0], model.split(result.variance)[0]
        if result.mean[len(model.forecasts) + index]:
            return np.full_like(variance, np.nan)
        varies = variance > (_FIXED * np.abs(model.split(result.mean)[0]).max()) ** 2
        varies &= result.variance[index] > (_FIXED * result.mean[index]) ** 2
        total = (variance + noise_variance) * result.variance[index]
        return np.minimum(np.divide(covariance**2, total, out=np.zeros_like(total), where=varies), 1)


def _given_the_scale(model: EllipticModel, data: Data | None) -> EllipticModel:
    """The noise's unknown scale follows the data where it is a QoI, as in `estimate`."""
    if not isinstance(data, Data) or data.scale is None:
        return model
    return model.with_noise_scale(data.scale, functools.partial(matching_scales, data))


def posterior_fields(
    model: EllipticModel,
    data: Data | None = None,
    *,
    level: int,
    samples: int = 4096,
    seed: int = 0,
    proposal: str = "auto",
    comm: MPI.Intracomm | None = None,
    experiment: str | None = None,
) -> Fields:
    """The posterior mean and standard deviation of p and log k on one level; the prior's if `data` is None.

    It runs `estimate` with `method="qmc"` and a quantity for each node and cell, and is collective likewise.

    Args:
        model: an `EllipticModel`, such as the flow cell.
        data: the measurements of its observations.
        level: the mesh on which the maps are made.
        samples: how many to draw.
        seed: as for `estimate`.
        proposal: as for `estimate`.
        comm: as for `estimate`.
        experiment: of several, the one whose p is mapped; by default the first. All their data count.

    Returns:
        The four maps, with `converged`, `warnings`, `variance_cut`, `write` and `plot`.

    >>> import ratio_uq as ru
    >>> model = ru.EllipticModel(
    ...     ru.Domain.box([0, 1], cells=4, levels=1),
    ...     ru.Lognormal(basis=[lambda x: np.ones(len(x))]),
    ...     ru.darcy(dirichlet={"left": 1.0, "right": 0.0}),
    ...     observations=[ru.LogK([0.4])],
    ... )
    >>> fields = ru.posterior_fields(model, ru.Data([1.0], noise_variance=1.0), level=0)
    >>> print(fields.converged, fields.log_k_mean.x.array.round(2))
    True [0.5 0.5 0.5 0.5]
    """

    def build() -> FieldModel:
        if not isinstance(model, EllipticModel):
            raise ValueError(f"fields need an EllipticModel or the flow cell, not a {type(model).__name__}")
        return FieldModel(_given_the_scale(model, data), level, experiment, with_forecasts=True)

    field_model = together(comm, build)
    extras = Extras(fit_to=data, covariances=len(field_model.forecasts), draws=_REALISATIONS, seed=seed)
    result = estimate_keeping(extras, field_model, data, "qmc", 0, samples, proposal, comm)
    wells = wells_of(model, data, field_model.experiment)
    return Fields(
        result, field_model, model.hierarchy.domain.axes, wells, writes=(comm or MPI.COMM_WORLD).rank == 0
    )
