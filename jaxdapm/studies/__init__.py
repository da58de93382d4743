"""Simulation studies: many simulated data sets, each fitted, on cores, devices or a cluster."""
