"""Commands and run files. No statistics, and no JAX until a command runs."""
