"""Gather the gaps of an elliptic model's levels."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.core.resolution import Resolution
from ratio_uq.mesh.domain import Domain
from ratio_uq.pde.equation import Equation, known_parts
from ratio_uq.pde.quantity_table import QuantityTable
from ratio_uq.pde.resolution.comparison import Comparison
from ratio_uq.pde.resolution.given import GivenFunction
from ratio_uq.pde.resolution.own_forms import OwnForm, functions_in, has_own_functions
from ratio_uq.pde.resolution.roughness import Roughness
from ratio_uq.pde.settings import Settings
from ratio_uq.priors.protocols import DiscretePrior
from ratio_uq.runtime.threads import one_thread

_MOST_CELLS = (
    2**17
)  # of the level whose forms stand in for the user's own functions; it builds in about a second


class Survey:
    """`survey(level)` is the level's `Resolution`. Nothing is probed before it is first asked for.

    `own_forms(level)` gives the forms that the user wrote, of equations and of quantities.
    """

    def __init__(
        self,
        domain: Domain,
        prior: DiscretePrior,
        equations: Sequence[Equation],
        settings: Settings,
        quantities: QuantityTable,
        own_forms: Callable[[int], list[OwnForm]],
    ) -> None:
        self._domain, self._prior, self._equations, self._settings = domain, prior, equations, settings
        self._roughness = Roughness(domain, prior, settings.degree, quantities.qoi)
        self._leaves, self._own_forms = quantities.leaves, own_forms
        self._found: dict[int, Resolution] = {}

    def __call__(self, level: int) -> Resolution:
        if level not in self._found:
            with one_thread():
                self._found[level] = self._resolution(level)
        return self._found[level]

    def forget(self) -> None:
        """For when the numbers in the user's forms have changed."""
        self._found.clear()
        vars(self).pop("_comparisons", None)

    def _resolution(self, level: int) -> Resolution:
        comparisons, notes = self._comparisons
        gaps = [gap for each in comparisons for gap in each.gaps(level)]
        prior, kept = self._prior, self._prior.variance_captured(self._domain.levels - 1)
        if prior.makeup.has_kernel:
            gaps.append(self._roughness.gap(level))
        return Resolution(tuple(gaps), kept, prior.makeup.default_cut, notes)

    @functools.cached_property
    def _comparisons(self) -> tuple[list[Comparison], tuple[str, ...]]:
        comparisons, notes = [], []
        for given in self._given_functions():
            if self._domain.dimension == 1 and given.part in self._domain.boundaries:
                continue  # an end of a column is a node of every level
            try:
                comparisons.append(Comparison(given, self._domain, self._settings.degree))
            except Exception as error:  # the user's code, at points where no level need ever call it
                notes.append(
                    f"The levels could not be checked for narrow features of {given.name}, which raised "
                    f"{type(error).__name__}: {error}"
                )
        notes += [
            f"Every probe of {each.given.name} gave 0. If it has a narrow feature, no level includes that."
            for each in comparisons
            if each.is_zero and each.given.role in ("amount", "weight")
        ]
        return [each for each in comparisons if not each.is_constant], tuple(notes)

    def _given_functions(self) -> Iterator[GivenFunction]:
        seen = set()  # experiments often share a function
        for equation in self._equations:
            heads = (
                GivenFunction(f"the head on {name!r}", part, "head", "nodes", name)
                for name, value in equation.dirichlet.items()
                for part in known_parts(value)
                if callable(part)
            )
            for given in (*equation.functions, *heads):
                if (key := (given.name, id(given.function))) not in seen:
                    seen.add(key)
                    yield given
        # Particles often share a porosity.
        yield from {id(given.function): given for leaf in self._leaves for given in leaf.functions()}.values()
        yield from self._of_own_forms()
        yield from self._of_the_prior()

    def _of_own_forms(self) -> Iterator[GivenFunction]:
        domain, forms = self._domain, self._own_forms(0)
        if any(map(has_own_functions, forms)):
            fine = max((i for i in range(domain.levels) if domain.cell_count(i) <= _MOST_CELLS), default=0)
            forms = self._own_forms(fine)
        found = [given for form in forms for given in functions_in(form)]
        weights = sum(given.role == "weight" for given in found)  # each observation may have one
        for given in found:
            yield given._replace(cost=given.cost * weights) if given.role == "weight" else given

    def _of_the_prior(self) -> Iterator[GivenFunction]:
        prior, basis = self._prior, tuple(function for function, _ in self._prior.makeup.basis)
        mean = (prior.mean,) if callable(prior.mean) else ()
        if mean or basis:
            name = "the prior's " + " and ".join(["mean"] * len(mean) + ["basis"] * bool(basis))
            given = GivenFunction(name, self._typical_k, "conductance", "centres", made_of=mean + basis)
            if self._settings.degree == 2:
                given = given._replace(sampled_at="gauss points")
            elif not prior.cellwise:
                given = given._replace(
                    sampled_at="corners, in logs" if self._settings.resolved else "corners"
                )
            yield given

    def _typical_k(self, points: Array) -> Array:
        """k as the user's functions shape it. With a basis, two opposite draws show a zone as wall and as channel."""
        prior = self._prior
        mean = np.broadcast_to(prior.mean(points.copy()) if callable(prior.mean) else prior.mean, len(points))
        field = mean[:, None].astype(float)
        if prior.makeup.basis:
            field = field + prior.makeup.typical_sum(points)[:, None] * [1, -1]
        return prior.minimum + np.exp(field) if prior.exponential else field
