"""Checks, priors as users state them, and the specification."""
