"""Blocks and targets for users' models, whose position is a dict of arrays by name."""
