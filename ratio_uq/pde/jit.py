"""Compile UFL forms into a cache that any number of ranks can share, without talking over MPI."""

from pathlib import Path

import ufl
from dolfinx import fem

from ratio_uq import native


def compile_form(form: ufl.Form) -> fem.Form:
    directory = native.cache_directory() / "forms"
    form = _with_shared_tags(form)
    with native.compile_lock("forms"):
        _clear_unfinished(directory)
        return fem.form(form, jit_options={"cache_dir": directory})


def _clear_unfinished(directory: Path) -> None:
    """FFCx takes a lone source file for a compile in progress. Under the lock it can only be a killed one."""
    for source in directory.glob("*.c"):
        if not source.with_suffix(".c.cached").exists():
            source.unlink()


def _with_shared_tags(form: ufl.Form) -> ufl.Form:
    """DOLFINx reads the tags from the first integral of each type, which may be one over everything."""
    tags = {i.integral_type(): i.subdomain_data() for i in form.integrals() if i.subdomain_data() is not None}
    return ufl.Form([i.reconstruct(subdomain_data=tags.get(i.integral_type())) for i in form.integrals()])
