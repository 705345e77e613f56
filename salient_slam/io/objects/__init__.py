"""Training pictures, and the JSON of objects and searches."""
