"""A scene and trial numbers in, a stack of matrices out."""
