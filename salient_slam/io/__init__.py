"""Bags, messages, images and result files."""
