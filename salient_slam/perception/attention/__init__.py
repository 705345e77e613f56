"""Corner landmarks for one forward camera, chosen and found again by visual attention.

After S. Frintrop and A. B. Cremers, "Top-down Attention Supports Visual Loop Closing"; see
docs/attention.md.
"""

from salient_slam.perception.attention.stage import (
    AttentionLoopCloser,
    AttentionOutput,
    AttentionSettings,
)
from salient_slam.perception.attention.vocus import Vocus

__all__ = ["AttentionLoopCloser", "AttentionOutput", "AttentionSettings", "Vocus"]
