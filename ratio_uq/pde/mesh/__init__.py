"""Meshes as plain arrays, their refinement and point location, and their DOLFINx counterparts."""
