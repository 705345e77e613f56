"""Settings files and robot profiles."""
