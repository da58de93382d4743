"""The process that a computation runs in: precision, compilation, cores, memory and progress."""
