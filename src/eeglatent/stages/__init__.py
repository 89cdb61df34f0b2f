"""One short module for each DVC stage."""
