"""The saved map, session.slam."""
