"""Sensor data in, observations out."""
