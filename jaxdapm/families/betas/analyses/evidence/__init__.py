"""Whether alphas are zero, whether states move, and other restrictions."""
