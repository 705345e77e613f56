"""Sensor messages as records, and back."""
