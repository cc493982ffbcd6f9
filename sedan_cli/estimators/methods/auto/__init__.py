"""The default estimator: evidence for each count, weighed by a small fitted network. docs/auto.md explains it."""
