"""The model of an elliptic equation with a random coefficient."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ratio_uq.core.model import Array, Outputs
from ratio_uq.core.readings import RawReadings
from ratio_uq.core.resolution import Resolution
from ratio_uq.core.unknown import Unknown
from ratio_uq.mesh.domain import Domain
from ratio_uq.pde import sizes
from ratio_uq.pde.equation import Equation
from ratio_uq.pde.fingerprint import describe, fingerprint
from ratio_uq.pde.hierarchy import Hierarchy
from ratio_uq.pde.inputs.scalars import Scalars
from ratio_uq.pde.quantities import Quantity
from ratio_uq.pde.quantity_table import QuantityTable
from ratio_uq.pde.raw_readings import describe_readings
from ratio_uq.pde.settings import Settings, check_parts, checked_equations, checked_settings
from ratio_uq.pde.solvers.petsc_linear import Options
from ratio_uq.pde.solvers.system import LIBRARIES
from ratio_uq.priors.checks import digest
from ratio_uq.priors.protocols import Prior

type Derivative = Callable[[int, Array, Array | None], tuple[Outputs, Array]]
type Gradient = Callable[[int, Array, Callable[[Array], Array]], tuple[Outputs, Array]]


class EllipticModel:
    """The `equation` on the `domain`, with a coefficient k from the `prior`: a `Model` for `estimate`.

    Level 0 is built and checked at once, and the others on first use. `hierarchy`, `quantities`, `read` and
    `evaluate_observations` are for the package's other parts. ξ has an entry for each of the `unknown_scalars`, in
    that order, and then those of the field. Threads may share a model, and it can be pickled if the user's functions
    in it can.

    Args:
        domain: the meshes, from `Domain`.
        prior: a `Lognormal` or a `Uniform`.
        equation: from `darcy` or `Equation`. Several experiments on the one field are a mapping from their names
            to their equations, and each quantity of p then names its `experiment`.
        observations: the m quantities that the data measure, in the data's order.
        qoi: the q quantities to estimate, by name.
        degree: of the Lagrange elements, 1 or 2.
        scheme: `"resolved"` gives a level only the prior's terms that its mesh resolves, and takes the mean of
            log k on each cell. `"paper"` keeps every term and takes the mean of k.
        solver: `"batched"`, `"petsc"`, or `"auto"` for the first where it applies.
        petsc_options: such as `{"pc_type": "gamg"}`. They choose PETSc.

    >>> import ratio_uq as ru
    >>> model = ru.EllipticModel(
    ...     ru.Domain.box([[0, 0], [2, 1]], cells=[8, 4], levels=3),
    ...     ru.Lognormal(ru.Exponential(length=0.5, norm=1), terms=20),
    ...     ru.darcy(dirichlet={"left": 1.0, "right": 0.0}),
    ...     observations=[ru.Point([0.5, 0.5])],
    ...     qoi={"outflow": ru.Flux("right")},
    ... )
    >>> outputs = model.evaluate(1, np.zeros((1, model.dimension(1))))
    >>> outputs.observations.round(9), outputs.qoi.round(9)
    (array([[0.75]]), array([[0.5]]))
    """

    def __init__(
        self,
        domain: Domain,
        prior: Prior,
        equation: Equation | Mapping[str, Equation],
        observations: Sequence[Quantity | Unknown] = (),
        qoi: Mapping[str, Quantity | Unknown] | None = None,
        degree: int = 1,
        scheme: str = "resolved",
        solver: str = "auto",
        petsc_options: Options | None = None,
    ) -> None:
        check_parts(domain, prior)
        equations, settings = (
            checked_equations(equation),
            checked_settings(degree, scheme, solver, petsc_options),
        )
        self._build(domain, prior, equations, QuantityTable(observations, qoi), settings, Scalars())

    def _build(
        self,
        domain: Domain,
        prior: Prior,
        equations: Mapping[str | None, Equation],
        quantities: QuantityTable,
        settings: Settings,
        scalars: Scalars,
    ) -> None:
        self._parts = domain, prior, equations, quantities, settings
        self.hierarchy, self.quantities = Hierarchy(*self._parts, scalars), quantities
        self.levels, self.qoi_names = domain.levels, tuple(quantities.qoi)
        self.observation_count, self.unknown_scalars = len(quantities.observations), tuple(scalars.unknowns)
        self._solves = self.hierarchy.matrices + sizes.SHARED_SOLVE * (
            len(equations) - self.hierarchy.matrices
        )
        with np.errstate(all="ignore"):
            quantities.outputs(self.hierarchy[0].trial().repeat(2, axis=0))
        self._fingerprint = fingerprint(self.hierarchy, quantities.observations, quantities.qoi)

    def __getstate__(self) -> dict[str, Any]:
        """What the model was made of. The copy builds its own levels."""
        if self.hierarchy.changes():
            raise ValueError(
                "this EllipticModel cannot be pickled or copied, since a constant or function of its forms was "
                "changed after it was built, and a copy would call the forms again"
            )
        return {name: value for name, value in vars(self).items() if name != "hierarchy"} | {
            "_met": self.hierarchy.scalars.met
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        domain, prior, equations, quantities, settings = state["_parts"]
        self._build(
            domain, prior, equations, quantities, settings, Scalars(state["unknown_scalars"], state["_met"])
        )
        vars(self).update({name: state[name] for name in state.keys() - vars(self).keys() - {"_met"}})

    @property
    def fingerprint(self) -> str:
        """See `Model`. It follows changes to the constants and functions in a user's forms."""
        changes = self.hierarchy.changes()
        return digest(self._fingerprint, describe(changes)) if changes else self._fingerprint

    @fingerprint.setter
    def fingerprint(self, value: str) -> None:
        self._fingerprint = value

    def raw_readings(self) -> RawReadings:
        """See `Model`. A store keeps these, so that it serves any function in a `Derived`."""
        return describe_readings(self.hierarchy, self.quantities, self.fingerprint)

    def with_noise_scale(self, scale: Unknown, posterior: Callable[[Array, Array], Array]) -> "EllipticModel":
        """See `Model`. The two models share their levels."""
        if scale not in self.unknown_scalars:
            return self
        xi, own = np.full((2, self.dimension(0)), 0.1), self.quantities.columns_of(scale)
        xi[1, self.unknown_scalars.index(scale)] = 1.0
        others = np.delete(self.read(0, xi), own, axis=1)
        if (
            not own
            or own[0] < self.quantities.observed
            or not np.allclose(others[0], others[1], rtol=1e-9, atol=0)
        ):
            raise ValueError(
                f"the noise's scale {scale} may be a quantity of interest, but cannot be observed or stand in the "
                "equation or the prior: use another Unknown there"
            )
        model = object.__new__(type(self))
        vars(model).update(vars(self), quantities=self.quantities.with_noise_scale(scale, posterior))
        return model

    def dimension(self, level: int) -> int:
        """How many standard normal variables the level reads."""
        return len(self.unknown_scalars) + self.hierarchy.prior.dimension(self.hierarchy.checked(level))

    def variance_captured(self, level: int) -> float:
        """The fraction of the prior's variance that the level keeps."""
        return self.hierarchy.prior.variance_captured(self.hierarchy.checked(level))

    def resolution(self, level: int) -> Resolution:
        """What the level's mesh misses of the given functions and of the prior's variance. It takes no solve."""
        with LIBRARIES:
            return self.hierarchy.resolution(level)

    def unknowns(self, level: int) -> int:
        """The number of dofs of p, those with Dirichlet values included."""
        return self._size(level).unknowns

    def memory(self, level: int) -> int:
        """An estimate of a rank's peak bytes with the levels up to this one in use."""
        hierarchy, prior = self.hierarchy, self.hierarchy.prior
        return sizes.BASE_BYTES + sum(
            round(self._solves * size.peak_bytes(hierarchy.solver_on(each) != "petsc"))
            + prior.memory(each, size.field_points(prior.cellwise))
            for each, size in enumerate(hierarchy.sizes[: hierarchy.checked(level) + 1])
        )

    def cost(self, level: int) -> float:
        """Roughly the microseconds of one sample on the batched solver. It is the same for every solver."""
        size = self._size(level)
        readings = sum(leaf.microseconds(size) for leaf in self.quantities.leaves)
        return size.cost(self.dimension(level), self._solves) + readings

    def build_cost(self, level: int) -> float:
        """Roughly the microseconds that building the level takes."""
        return len(self.hierarchy.spaces) * self._size(level).build_microseconds

    def batch_size(self, level: int) -> int:
        """The most samples worth passing to `evaluate` at once."""
        batched = self.hierarchy.solver_on(level) != "petsc"
        return self._size(level).batch_size(self.cost(level), batched, self.hierarchy.prior)

    def evaluate(self, level: int, xi: Array) -> Outputs:
        """The outputs for `xi` of shape (n, dimension(level)). A failed solve raises a RuntimeError."""
        return self.quantities.outputs(self.read(level, xi))

    def evaluate_observations(self, level: int, xi: Array) -> Array:
        """Those of `evaluate`, without the cost of QoIs such as travel times."""
        if not self.quantities.differentiable:  # they may then be computed or derived themselves
            return self.evaluate(level, xi).observations
        with self.hierarchy.using(level) as built:
            return built.observe(xi)

    def read(self, level: int, xi: Array) -> Array:
        """The raw readings, (n, leaves), to which `quantities.outputs` applies every `Derived`."""
        with self.hierarchy.using(level) as built:
            return built.evaluate(xi)

    @property
    def derivative(self) -> Derivative | None:
        """See `OptionalMembers`. A failed sample gives NaN. None if an observation is `Derived` or a `TravelTime`."""
        return self._derivative if self.quantities.differentiable else None

    def _derivative(self, level: int, xi: Array, directions: Array | None = None) -> tuple[Outputs, Array]:
        with self.hierarchy.using(level) as built:
            readings, jacobian = built.derivative(xi, directions)
        return self._outputs_or_nan(readings), jacobian

    @property
    def gradient(self) -> Gradient | None:
        """See `OptionalMembers`. It takes one adjoint solve. It fails, and is None, as `derivative` does."""
        return self._gradient if self.quantities.differentiable else None

    def _gradient(
        self, level: int, xi: Array, sensitivity: Callable[[Array], Array]
    ) -> tuple[Outputs, Array]:
        with self.hierarchy.using(level) as built:
            readings, gradient = built.gradient(xi, sensitivity)
        return self._outputs_or_nan(readings), gradient

    @np.errstate(all="ignore")
    def _outputs_or_nan(self, readings: Array) -> Outputs:
        outputs = self.quantities.outputs(readings)
        outputs.qoi[np.isnan(readings).all(axis=1)] = np.nan  # a threshold would turn NaN into a number
        return outputs

    def _size(self, level: int) -> sizes.Size:
        return self.hierarchy.sizes[self.hierarchy.checked(level)]
