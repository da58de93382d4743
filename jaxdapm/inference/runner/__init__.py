"""Running the chains of any sampler."""
