"""Prices of risk that move with the state: Adrian, Crump and Moench (2011)."""
