"""Updates of AR(1) states and their parameters."""
