"""Frames on calendar periods: made, joined, checked and transformed."""
