"""The prior, the posterior and its samplers."""
