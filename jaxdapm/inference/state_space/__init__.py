"""State-space models as users write them, linear or not."""
