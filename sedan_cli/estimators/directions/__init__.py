"""Plane waves on an array of known geometry: their directions and powers. docs/directions.md explains it."""
