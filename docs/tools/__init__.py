"""What `make docs` runs: the reference pages and the figures that are generated from the code."""
