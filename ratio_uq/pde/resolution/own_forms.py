"""The functions of position within a user's own UFL forms, as functions that can be probed."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.special
import ufl
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, expand_indices
from ufl.corealg.traversal import unique_pre_traversal

from ratio_uq.core.model import Array
from ratio_uq.mesh.level_mesh import LevelMesh
from ratio_uq.pde.forms.problem import Problem
from ratio_uq.pde.resolution.given import GivenFunction

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Sum": np.add,
    "Product": np.multiply,
    "Division": np.divide,
    "Power": np.float_power,
    "Abs": np.abs,
    "MinValue": np.minimum,
    "MaxValue": np.maximum,
    "Conditional": np.where,
    "AndCondition": np.logical_and,
    "OrCondition": np.logical_or,
    "NotCondition": np.logical_not,
    "LT": np.less,
    "LE": np.less_equal,
    "GT": np.greater,
    "GE": np.greater_equal,
    "EQ": np.equal,
    "NE": np.not_equal,
    "Ln": np.log,
    "Erf": scipy.special.erf,
    **{
        name: getattr(np, name.lower())
        for name in ("Sqrt", "Exp", "Cos", "Sin", "Tan", "Cosh", "Sinh", "Tanh")
    },
    **{name: getattr(np, "arc" + name[1:]) for name in ("Acos", "Asin", "Atan", "Atan2")},
}
_HARMLESS = ("Sum", "Product", "Indexed")  # polynomials hide nothing
_FUNCTION_COST = 48  # of finding a point in a mesh, in evaluations of a simple formula


class OwnForm(NamedTuple):
    """A form that the user wrote, on the level of the `problem`."""

    label: Literal["the form a", "the form L", "a Functional"]
    form: ufl.Form
    problem: Problem


def has_own_functions(own: OwnForm) -> bool:
    """Whether the form holds values that the user put on the mesh, of which a finer level would know more."""
    return any(_is_given(each, own.problem) for each in own.form.coefficients())


def functions_in(own: OwnForm) -> Iterator[GivenFunction]:
    """Each largest part of an integrand that depends on the position and on nothing that varies between samples."""
    label, form, problem = own
    mesh, domain = problem.space.mesh, problem.spaces.domain
    integrals = expand_derivatives(form).integrals()
    for integral in integrals:
        tag, in_cells = integral.subdomain_id(), integral.integral_type() == "cell"
        names, tags_of = (
            (domain.regions, mesh.region_ids) if in_cells else (domain.boundaries, mesh.boundary_ids)
        )
        places: list[str | None] = [name for name in names if tag == "everywhere" or tag in tags_of(name)]
        if tag != "everywhere":
            places = places[:1]
        elif in_cells:
            places = [None]
        for part in dict.fromkeys(_parts(expand_indices(integral.integrand()), problem)):
            yield from _as_given(part, label, places, _degree(integral, integrals), mesh)


def _as_given(
    part: Any, label: str, places: list[str | None], degree: int, mesh: LevelMesh
) -> Iterator[GivenFunction]:
    nodes = list(unique_pre_traversal(part))
    on_mesh = [node for node in nodes if isinstance(node, classes.Coefficient)]
    if not on_mesh and all(node._ufl_is_terminal_ or type(node).__name__ in _HARMLESS for node in nodes):
        return
    function = functools.partial(_values, part, mesh)
    with np.errstate(all="ignore"):
        conducts = label == "the form a" and (function(mesh.vertices[mesh.cells].mean(axis=1)) > 0).all()
    numbers = [_values(node, mesh, mesh.vertices[:1]) for node in nodes if _is_number(node)]
    given = GivenFunction(f"a function in {label}", function, "conductance" if conducts else "amount", degree)
    if label == "a Functional":
        given = given._replace(role="weight")
    given = given._replace(made_of=(np.abs(numbers),))  # x - 3 is held as x + (-3)
    if on_mesh:
        continuous = on_mesh[0].ufl_element().embedded_superdegree > 0
        given = given._replace(sampled_at="corners" if continuous else "centres", cost=_FUNCTION_COST)
    yield from (given._replace(part=place) for place in places)


def _degree(integral: Any, integrals: tuple[Any, ...]) -> int:
    """Of its quadrature, which the compiler shares among integrals over the same part."""
    if "quadrature_degree" in integral.metadata():
        return int(integral.metadata()["quadrature_degree"])
    shared = [
        each for each in integrals if each.integral_type() == integral.integral_type() and not each.metadata()
    ]
    same = [each for each in shared if each.subdomain_id() in (integral.subdomain_id(), "everywhere")]
    return max(estimate_total_polynomial_degree(each.integrand()) for each in same or [integral])


def _parts(expression: Any, problem: Problem) -> Iterator[Any]:
    nodes = list(unique_pre_traversal(expression))
    if not any(isinstance(node, ufl.SpatialCoordinate) or _is_given(node, problem) for node in nodes):
        return
    if all(_can_be_evaluated(node, problem) for node in nodes):
        if isinstance(expression, classes.Condition) or expression.ufl_shape == ():
            yield expression
        return
    for operand in expression.ufl_operands:
        yield from _parts(operand, problem)


def _is_given(node: Any, problem: Problem) -> bool:
    is_scalar = isinstance(node, classes.Coefficient) and node.ufl_shape == ()
    is_own = is_scalar and node is not problem.k and node is not problem.p
    return is_own and node.ufl_element().family_name == "P"


def _is_number(node: Any) -> bool:
    return isinstance(node, classes.ScalarValue | classes.Zero | classes.Constant) and node.ufl_shape == ()


def _can_be_evaluated(node: Any, problem: Problem) -> bool:
    known = classes.SpatialCoordinate | classes.Constant | classes.MultiIndex | classes.Indexed
    return (
        isinstance(node, known)
        or _is_number(node)
        or _is_given(node, problem)
        or type(node).__name__ in _OPERATIONS
    )


def _values(expression: Any, mesh: LevelMesh, points: Array) -> Array:
    @functools.cache
    def value(node: Any) -> Any:
        if isinstance(node, classes.SpatialCoordinate):
            return points.T
        if isinstance(node, classes.Coefficient):
            return mesh.basis_matrix(node.function_space, points) @ node.x.array
        if isinstance(node, classes.Constant):
            return node.value
        if isinstance(node, classes.Indexed):
            return value(node.ufl_operands[0])[tuple(map(int, node.ufl_operands[1]))]
        return (
            float(node)
            if _is_number(node)
            else _OPERATIONS[type(node).__name__](*map(value, node.ufl_operands))
        )

    return np.broadcast_to(value(expression), len(points)).astype(float)
