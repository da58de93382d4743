"""Labelled results, from a specification and from stored draws."""
