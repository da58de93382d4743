"""Arrays in, arrays out: JAX, or NumPy where compiling would cost more than the work."""
