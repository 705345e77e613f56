"""A small rendered building and a robot in it, for the demo and for tests."""
