"""Stamps, rates, and the pairing of streams."""
