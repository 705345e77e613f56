"""Saving, loading, pausing and resetting the map across nodes."""
