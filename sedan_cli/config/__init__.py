"""YAML in, a checked experiment out."""
