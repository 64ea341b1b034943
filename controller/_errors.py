"""The failures that belong to running a daemon."""

from beamctl.core import BeamctlError


class StorageError(BeamctlError):
    """The state folder cannot be read or written."""

    code = "storage"


class BusyError(BeamctlError):
    """Too much work is queued."""

    code = "busy"


class LockedError(BeamctlError):
    """Another operator holds the lock."""

    code = "locked"


class ForbiddenError(BeamctlError):
    """The client's key does not allow this."""

    code = "forbidden"


class CancelledError(BeamctlError):
    """The job was cancelled."""

    code = "cancelled"


class UnreachableError(BeamctlError):
    """No daemon took the request, so it was not carried out."""

    code = "unreachable"


class OutcomeUnknownError(BeamctlError):
    """The request was sent and no answer came. Sending it again with the same id is safe."""

    code = "outcome_unknown"
