"""Joins saved maps that overlap into one."""
