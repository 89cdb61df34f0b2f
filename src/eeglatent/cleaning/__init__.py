"""From a recording to a cleaner recording and its quality record."""
