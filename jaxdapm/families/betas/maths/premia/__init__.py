"""Regressions of returns on betas, across assets."""
