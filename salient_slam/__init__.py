"""SLAM for indoor wheeled robots that looks only at what stands out."""

__version__ = "0.1.0"
