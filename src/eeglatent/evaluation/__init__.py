"""Features and labels in, tidy score tables out."""
