"""Bayes factors and classical tests."""
