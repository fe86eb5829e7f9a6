"""Numerical methods on a System."""
