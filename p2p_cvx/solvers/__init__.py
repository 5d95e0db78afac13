"""Sparse convex programs and the solvers for them. Nothing here knows about markets."""
