"""Covariance kernels, and the maps from ξ to the coefficient."""
