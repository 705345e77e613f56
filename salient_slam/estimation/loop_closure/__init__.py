"""Finding loop closures, and applying them to the map."""
