"""Validated parameters, the packaged presets, and where a study keeps its files."""
