"""Estimators on labelled stacks of matrices: files in, a result table out."""
