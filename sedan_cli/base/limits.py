"""Limits that scenes, recordings and flags share."""

MAX_SENSORS = 4096
