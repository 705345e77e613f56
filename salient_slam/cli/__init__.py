"""The `salient-slam` commands. Each module has `add_parser`, which sets a `handler`."""
