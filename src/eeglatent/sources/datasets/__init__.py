"""Datasets that have a layout, a reader or a download of their own."""
