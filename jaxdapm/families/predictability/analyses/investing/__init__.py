"""Optimal weights, what they earned, and the errors of that."""
