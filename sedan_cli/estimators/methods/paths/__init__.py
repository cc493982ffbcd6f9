"""Count plane waves on an array of known geometry. docs/directions.md explains it."""
