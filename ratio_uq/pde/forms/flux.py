"""The outward flux through a named boundary, by the weight-function formula.

The residual R(v) = a(p, v) - L(v) vanishes at the free dofs. At the others it is minus the flux, weighted by
v. So -R(w), with w one on the boundary, balances the sources exactly and converges as fast as the energy.
"""

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ratio_uq.core.model import Array
from ratio_uq.pde.darcy import Darcy
from ratio_uq.pde.forms.jit import ONE_SIDED
from ratio_uq.pde.forms.problem import Problem


def regional_leakage(problem: Problem, name: str) -> ufl.Form | None:
    """The outflow from the leaky region of this name, if there is one."""
    equation, g = problem.spaces.equation, problem.geometry
    leak = equation.leaks.get(name) if isinstance(equation, Darcy) else None
    if leak is not None and not leak.is_on_facets(g):
        return leak.outflow(problem.p, g)
    if name in g.level_mesh.regions and name not in g.level_mesh.boundaries:
        raise ValueError(f"{name!r} is a region, and has an outflow only if it is named in darcy's leaky")
    return None


def boundary_flux(problem: Problem, name: str) -> tuple[Array, ufl.Form | None]:
    """The flux as weights on the entries of the residual, plus a functional if one is needed."""
    mesh, space = problem.space.mesh, problem.space
    dirichlet = problem.spaces.equation.dirichlet
    problem.spaces.domain.check_boundary(name)
    fixed = {tag for boundary in dirichlet for tag in mesh.boundary_ids(boundary)}
    own = set(mesh.boundary_ids(name))
    leaky = {part.subdomain_id() for part in problem.residual.integrals() if ONE_SIDED in part.metadata()}
    if not own <= fixed | leaky and not mesh.is_exterior(name):
        raise ValueError(
            f"{name!r} runs inside the domain and has no Dirichlet value or leakance, so it has no outflow"
        )

    # Tags split the boundary into disjoint parts. Those that meet at a dof share its weight equally.
    dofs = {tag: mesh.facet_dofs(space.functions, [tag]) for tag in sorted(fixed)}
    meeting, share = np.zeros(space.size), np.zeros(space.size)
    for tag, part in dofs.items():
        meeting[part] += 1
        share[part] += tag in own
    weight, one = fem.Function(space.functions), fem.Constant(mesh.mesh, 1.0)
    w = weight.x.array
    w[:] = share / np.maximum(meeting, 1)

    touched = [tag for tag, part in dofs.items() if w[part].any()]
    # Neumann and Robin parts state their own flux. Such terms on a Dirichlet part have to leave -R(w).
    integrals = _boundary_terms(problem, sorted(own - fixed), one) + _boundary_terms(problem, touched, weight)
    if shared := [tag for tag in touched if (w[dofs[tag]] < 1).any()]:
        # Near a shared dof, the flux computed from the gradient settles what belongs to whom.
        direct = direct_flux(problem)
        ds = ufl.Measure("ds", domain=mesh.mesh, subdomain_data=mesh.facet_tags)
        for tag in shared:
            integrals += ((int(tag in own) - weight) * direct * ds(tag)).integrals()
    form = expand_derivatives(ufl.Form(integrals))
    return -w, None if form.empty() else form


def _boundary_terms(problem: Problem, tags: list[int], weight: ufl.classes.Expr) -> list[ufl.Integral]:
    """The residual's integrals over these parts of the boundary, tested with `weight`."""
    return [
        part.reconstruct(
            integrand=ufl.replace(part.integrand(), {problem.v: weight}),
            subdomain_id=tag,
            subdomain_data=problem.space.mesh.facet_tags,
        )
        for part in problem.residual.integrals_by_type("exterior_facet")
        for tag in tags
        if part.subdomain_id() in (tag, "everywhere")
    ]


def direct_flux(problem: Problem) -> ufl.classes.Expr:
    """-σ·n, where σ·∇v is the residual's term in ∇v. For Darcy's law this is -k∇p·n."""
    mesh, v, n = problem.space.mesh, problem.v, problem.geometry.n
    hessian = ufl.grad(ufl.grad(v))
    substitution = {v: ufl.zero(), ufl.grad(v): n, hessian: ufl.zero(*hessian.ufl_shape)}
    flux = ufl.zero()
    for part in expand_derivatives(problem.residual).integrals_by_type("cell"):
        term = ufl.replace(part.integrand(), substitution)
        if part.subdomain_id() != "everywhere":
            inside = fem.Function(problem.coefficient.cell_space)
            inside.x.array[mesh.cell_tags.find(part.subdomain_id())] = 1
            term *= inside
        flux -= term
    return flux
