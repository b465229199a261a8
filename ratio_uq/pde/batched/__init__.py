"""Sparse linear algebra on eight samples at once, one sample in each SIMD lane."""
