"""The report's figures, as PNG files with their captions."""
