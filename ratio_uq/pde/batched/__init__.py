"""Sparse linear algebra on eight samples at once, one sample in each SIMD lane."""

from ratio_uq.pde.batched.choice import choose_solver

__all__ = ["choose_solver"]
