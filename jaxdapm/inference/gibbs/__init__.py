"""A sweep of named blocks, and the Metropolis and NUTS steps that can be one."""
