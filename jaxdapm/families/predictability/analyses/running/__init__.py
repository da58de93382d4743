"""Driving the filters through a sample, summarising them as they go, and saving progress."""
