"""Parts that particular nodes are built from."""
