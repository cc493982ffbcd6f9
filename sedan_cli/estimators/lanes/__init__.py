"""Compiled algorithms that work on eight problems at once, one in each lane of the processor's vectors."""
