"""Particle learning: one step, its conditionals and refreshes, and a whole replicate."""
