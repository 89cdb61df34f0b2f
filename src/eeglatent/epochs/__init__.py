"""Cutting, storing, splitting, scaling and augmenting epochs."""
