"""Requests with arguments and an answer, as services of a standard type."""
