"""The error that a failed link or rig raises."""


class LinkError(RuntimeError):
    """The port, the rig or an emulated target failed. The message says what to check."""
