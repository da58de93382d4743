"""Random variates."""
