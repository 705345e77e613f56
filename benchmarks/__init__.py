"""Every measured figure of the manual. `scripts/benchmark` reruns them; see docs/results.md."""
