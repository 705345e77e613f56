"""Entropy saliency: the parts of an image that are worth describing as landmarks."""
