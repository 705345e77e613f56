"""The rows in which front ends report what they saw."""
