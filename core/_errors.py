"""One base exception. Each subclass has the stable code that it carries on the wire."""

from typing import Any


class BeamctlError(Exception):
    """A failure with a one-line message for the user, and perhaps the best result found."""

    code = "error"

    def __init__(self, message: str, result: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.result = result


class InputError(BeamctlError):
    """A value, file or request is wrong."""

    code = "bad_input"


class InfeasibleError(BeamctlError):
    """The mask cannot be met."""

    code = "infeasible"


class HardwareError(BeamctlError):
    """A device refused, stalled or vanished."""

    code = "hardware"


class MeasurementError(BeamctlError):
    """The hardware works, but what it measured cannot be trusted."""

    code = "measurement"
