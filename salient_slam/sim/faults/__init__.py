"""What is wrong with an ordinary robot. Each fault has a name in `simulator.faults`."""

from salient_slam.core.errors import SettingsError

LASTING = ("mounts", "clocks", "lenses", "sway", "people", "laser", "imu")
MISHAPS = ("stall", "push", "reset", "gap")
GROUPS = {"none": (), "ordinary": (*LASTING, "stall"), "all": (*LASTING, *MISHAPS)}


def fault_names(text: str) -> frozenset[str]:
    """The faults in a list of names and groups that are separated by commas."""
    words = {word.strip().lower() for word in text.split(",")} - {""}
    known = (*LASTING, *MISHAPS, *GROUPS)
    if unknown := sorted(words - set(known)):
        raise SettingsError(f"simulator.faults takes {', '.join(known)}, not '{unknown[0]}'")
    return frozenset(name for word in words for name in GROUPS.get(word, (word,)))
