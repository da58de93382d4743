"""Running replications in batches, and keeping those that are done."""
