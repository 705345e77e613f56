"""The a posteriori variance factor: how the innovations compare with the assumed noise."""

# Noise models are doubled, because successive measurements share some of their error.
EXPECTED_NIS = 0.5
"""For each degree of freedom."""
PRIOR_DEGREES, REMEMBERED_DEGREES = 30, 5000
LEAST = 0.3


class VarianceFactor:
    """The noise floors suit real buildings. Where the data are cleaner, the pose is too."""

    def __init__(self) -> None:
        self._mean_nis, self._degrees = EXPECTED_NIS, PRIOR_DEGREES

    def add(self, nis: float, degrees: int) -> None:
        self._degrees = min(self._degrees + degrees, REMEMBERED_DEGREES)
        self._mean_nis += (nis - degrees * self._mean_nis) / self._degrees

    @property
    def value(self) -> float:
        return min(max(self._mean_nis / EXPECTED_NIS, LEAST), 1.0)
