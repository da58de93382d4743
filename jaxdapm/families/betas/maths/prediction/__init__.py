"""Estimates and densities that use only earlier dates."""
