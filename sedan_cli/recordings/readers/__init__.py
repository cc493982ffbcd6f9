"""A file a format, each saying for itself which files it takes."""
