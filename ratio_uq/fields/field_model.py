"""One level of an elliptic model, with whole fields as its quantities of interest."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from dolfinx import fem

from ratio_uq.core.model import Array, Outputs
from ratio_uq.core.resolution import Resolution
from ratio_uq.linalg.lanes import LANES
from ratio_uq.pde.elliptic import Derivative, EllipticModel, Gradient
from ratio_uq.pde.forms.problem import Solved
from ratio_uq.pde.quantity_table import experiment_index

_OUTPUT_NUMBERS = 2**20  # of one batch


class FieldModel:
    """A `Model` whose qoi columns are p at the dofs of `pressure_space`, then log k at those of `cell_space`.

    p is that of the named `experiment`, or else of the first. `with_forecasts` puts the model's own QoIs in front,
    and after them a flag for each. A value that is not finite becomes 0 and sets its flag, so that it spoils no map.
    """

    levels = 1
    checks_constant_qoi = False  # p is constant on a Dirichlet boundary

    def __init__(
        self, model: EllipticModel, level: int, experiment: str | None = None, with_forecasts: bool = False
    ) -> None:
        self._experiment = experiment_index(list(model.hierarchy.spaces), experiment, "the map")
        level = model.hierarchy.checked(level)
        self._model, self.level = model, level
        problem = model.hierarchy[level].experiments[self._experiment].problem
        self.mesh, self._coefficient = problem.space.mesh, problem.coefficient
        self.pressure_space: fem.FunctionSpace = problem.space.functions
        self.cell_space: fem.FunctionSpace = problem.coefficient.cell_space
        self.experiment = list(model.hierarchy.spaces)[self._experiment]
        self.forecasts = model.qoi_names if with_forecasts else ()
        self._counts = {
            "qoi": 2 * len(self.forecasts),
            "p": problem.space.size,
            "log_k": len(problem.space.mesh.cells),
        }
        self.observation_count, self.unknown_scalars = model.observation_count, model.unknown_scalars
        self.fingerprint = f"{model.fingerprint}-fields-{level}" + (
            f"-{self._experiment}" if self._experiment else ""
        )

    @functools.cached_property
    def qoi_names(self) -> tuple[str, ...]:
        return tuple(f"{name}[{dof}]" for name, count in self._counts.items() for dof in range(count))

    def split(self, columns: Array) -> tuple[Array, Array]:
        """p and log k, from the last axis of `columns`."""
        first = self._counts["qoi"]
        return columns[..., first : first + self._counts["p"]], columns[..., first + self._counts["p"] :]

    def dimension(self, level: int) -> int:
        return self._model.dimension(self._original(level))

    def cost(self, level: int) -> float:
        return self._model.cost(self._original(level))

    def resolution(self, level: int) -> Resolution:
        return self._model.resolution(self._original(level))

    def batch_size(self, level: int) -> int:
        fitting = max(_OUTPUT_NUMBERS // sum(self._counts.values()), LANES)
        return min(self._model.batch_size(self._original(level)), 1 << fitting.bit_length() - 1)

    def evaluate(self, level: int, xi: Array) -> Outputs:
        with self._model.hierarchy.using(self._original(level)) as built:
            return self._outputs(built.evaluate(xi, self._fields))

    def evaluate_observations(self, level: int, xi: Array) -> Array:
        return self._model.evaluate_observations(self._original(level), xi)

    @property
    def derivative(self) -> Derivative | None:
        return None if self._model.derivative is None else self._derivative

    def _derivative(self, level: int, xi: Array, directions: Array | None = None) -> tuple[Outputs, Array]:
        with self._model.hierarchy.using(self._original(level)) as built:
            table, jacobian = built.derivative(xi, directions, self._fields)
        return self._outputs(table), jacobian

    @property
    def gradient(self) -> Gradient | None:
        return None if self._model.gradient is None else self._gradient

    def _gradient(
        self, level: int, xi: Array, sensitivity: Callable[[Array], Array]
    ) -> tuple[Outputs, Array]:
        with self._model.hierarchy.using(self._original(level)) as built:
            table, gradient = built.gradient(xi, sensitivity, self._fields)
        return self._outputs(table), gradient

    def _fields(self, experiments: Sequence[Solved]) -> Array:
        solved = experiments[self._experiment]
        return np.hstack([solved.pressure, self._coefficient.cell_logarithm(solved.field).T])

    def _outputs(self, table: Array) -> Outputs:
        readings, fields = np.hsplit(table, [len(self._model.quantities.leaves)])
        with np.errstate(all="ignore"):
            observations, qoi = self._model.quantities.outputs(readings)
        qoi = qoi[:, : len(self.forecasts)]
        return Outputs(
            observations, np.hstack([np.where(np.isfinite(qoi), qoi, 0), ~np.isfinite(qoi), fields])
        )

    def _original(self, level: int) -> int:
        if level != 0:
            raise ValueError(f"a field model has the one level 0, not {level!r}")
        return self.level
