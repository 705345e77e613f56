"""The exceptions that carry a message meant for the user."""


class SalientSlamError(Exception):
    """Base of all errors that name a cause the user can mend. The CLI prints them and exits 2."""


class InputError(SalientSlamError):
    """A file, a message or a calibration cannot be used."""


class SettingsError(SalientSlamError):
    """A setting is unknown, of the wrong type or out of range."""


class NoAnswerError(SalientSlamError):
    """A running node was asked, and did not answer in time. The CLI exits 3."""
