"""The levels of an elliptic model: each is built on first use, with the solver that suits it."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ratio_uq.core.arguments import is_whole, plain
from ratio_uq.core.model import Array
from ratio_uq.core.resolution import Resolution
from ratio_uq.mesh.domain import Domain
from ratio_uq.pde.equation import Equation
from ratio_uq.pde.forms.coefficient import Coefficient
from ratio_uq.pde.forms.problem import Problem
from ratio_uq.pde.forms.readings import Readings
from ratio_uq.pde.forms.spaces import Spaces
from ratio_uq.pde.inputs.scalars import Scalars, StandIns
from ratio_uq.pde.inputs.users_numbers import UsersNumbers
from ratio_uq.pde.level import Level
from ratio_uq.pde.quantity_table import QuantityTable
from ratio_uq.pde.resolution.own_forms import OwnForm
from ratio_uq.pde.resolution.survey import Survey
from ratio_uq.pde.settings import Settings
from ratio_uq.pde.sizes import Size
from ratio_uq.pde.solvers.system import LIBRARIES
from ratio_uq.priors.protocols import Prior
from ratio_uq.runtime import stopping
from ratio_uq.runtime.threads import one_thread


class Hierarchy:
    """`hierarchy[ℓ]` is a `Level`, and `using(ℓ)` keeps other threads from it. Level 0 is built at once.

    `spaces` has those of each experiment, by name. A lone equation has the name None.
    """

    def __init__(
        self,
        domain: Domain,
        prior: Prior,
        equations: Mapping[str | None, Equation],
        quantities: QuantityTable,
        settings: Settings,
        scalars: Scalars,
    ) -> None:
        self.domain, self.quantities, self.settings, self.scalars = domain, quantities, settings, scalars
        self.sizes = [Size(domain, level, settings.degree) for level in range(domain.levels)]
        self.spaces = {
            name: Spaces(domain, each, settings.degree, scalars) for name, each in equations.items()
        }
        self._leaves = quantities.by_experiment(list(equations))
        with LIBRARIES, one_thread():
            quantities.check_inside(domain)
            for spaces in self.spaces.values():
                spaces[0]  # a misspelt boundary should not wait for the prior's eigenproblem
            self.prior = prior.discretise(domain.summary(), settings.resolved)
        self.survey = Survey(
            domain, self.prior, list(equations.values()), settings, quantities, self._own_forms
        )
        self.built: dict[int, Level] = {}
        self._numbers = UsersNumbers()
        self._lock = threading.RLock()
        if not any(system.batched for system in self[0].systems):
            self.settings = settings._replace(solver="petsc")
        self.matrices = len(self[0].systems)
        scalars.closed = True

    def __getitem__(self, level: int) -> Level:
        with self.using(level) as built:
            return built

    @contextmanager
    def using(self, level: int) -> Iterator[Level]:
        stopping.check()  # every batch of solves fetches its level, inside work whose failures the ranks share
        level = self.checked(level)
        with self._lock:
            if level not in self.built or self._numbers.solvers_are_stale(level):
                with LIBRARIES, one_thread():
                    self._build(level)
            yield self.built[level]

    def resolution(self, level: int) -> Resolution:
        with self._lock, LIBRARIES:
            return self.survey(self.checked(level))

    def changes(self) -> dict[int, list[Array]]:
        """The numbers in the user's forms on each level where they are no longer as it was built."""
        with self._lock:
            return self._numbers.changes()

    def checked(self, level: int) -> int:
        if not is_whole(level) or not 0 <= plain(level) < len(self.sizes):
            raise ValueError(f"the model has the levels 0 to {len(self.sizes) - 1}, not {level!r}")
        return int(plain(level))

    def solver_on(self, level: int) -> str:
        solver = self.settings.solver
        return "petsc" if solver == "auto" and not self.sizes[level].worth_batching else solver

    def _build(self, level: int) -> None:
        """If only numbers have changed, the forms stay, and the solvers are made anew."""
        experiments = self.built[level].experiments if level in self.built else self._experiments(level)
        if level in self.built:
            self.survey.forget()
        built = Level(experiments, self.solver_on(level), self.settings.options)
        for system in built.systems:
            if system.batched and system.batched.iterates:
                first = system.experiments[0]
                if (p := self[0].median_pressures[experiments.index(first)]) is not None:
                    system.batched.start_from(first.problem.spaces.carried_up(p, level))
        self._numbers.solvers_made(level)
        self.built[level] = built

    def _experiments(self, level: int) -> list[Readings]:
        mesh, (degree, resolved, *_) = self.domain.level(level), self.settings
        coefficient = Coefficient(mesh, level, self.prior, self.scalars, degree, resolved)
        stand_ins, experiments = StandIns(self.scalars, mesh.mesh), []
        for (name, spaces), leaves in zip(self.spaces.items(), self._leaves, strict=True):
            try:
                problem = Problem(spaces, level, coefficient, stand_ins)
                if level == 0:
                    problem.check_anchored()
                experiments.append(Readings(problem, leaves, self.quantities.observed))
            except ValueError as error:
                if name is None:
                    raise
                raise ValueError(f"in the experiment {name!r}: {error}") from error
        self._numbers.watch(level, [array for each in experiments for array in self._users_numbers(each)])
        return experiments

    def _own_forms(self, level: int) -> list[OwnForm]:
        """Those that the user wrote. No solver is built for them."""
        experiments = self.built[level].experiments if level in self.built else self._experiments(level)
        forms = []
        for readings in experiments:
            problem, equation = readings.problem, readings.problem.spaces.equation
            if equation.identity is equation.forms:
                forms.append(OwnForm("the form a", problem.a, problem))
                if problem.load is not None:
                    forms.append(OwnForm("the form L", problem.load, problem))
            for row, reading in readings.forms.items():
                if self.quantities.leaves[readings.columns[row]].users_form:
                    forms.append(OwnForm("a Functional", reading.form, problem))
        return forms

    def _users_numbers(self, readings: Readings) -> Iterator[Array]:
        problem, equation = readings.problem, readings.problem.spaces.equation
        if equation.identity is equation.forms:
            yield from problem.numbers_in(problem.residual)
        for row, reading in readings.forms.items():
            if self.quantities.leaves[readings.columns[row]].users_form:
                yield from problem.numbers_in(reading.form)
