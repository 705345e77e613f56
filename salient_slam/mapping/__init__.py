"""Maps drawn along the estimated path."""
