"""Geometry, time and the records that stages exchange. Imports nothing else of the package."""
