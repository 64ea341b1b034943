"""Whether the calibration's bounds can still be believed."""

import contextlib
from dataclasses import asdict, dataclass, replace

from ._deployer import Emit
from ._errors import StorageError
from ._store import Record, Store


@dataclass(frozen=True)
class Standing:
    """When the bounds were last seen to hold, and why they are in doubt, if they are.

    A probe that passes lifts a doubt. Once a probe has `failed`, only a new calibration does, so
    an array at the edge of its bounds does not flap.
    """

    verified_at: float
    temperature_c: float | None = None
    doubt: str | None = None
    failed: bool = False


class Trust:
    """Keeps the standing, in memory first: a full disk must not keep a certificate valid."""

    def __init__(self, store: Store, emit: Emit, now: float) -> None:
        self._store, self._emit = store, emit
        self.standing = Standing(**store.fact("standing") or {"verified_at": now})
        self.tunings = 0
        """The driver's count when the bounds last held."""

    def doubt(self, reason: str, failed: bool = False) -> None:
        """Mark the certificate stale."""
        old = self.standing
        if old.doubt is None or (failed and not old.failed):
            self.keep(replace(old, doubt=reason, failed=failed))
            self._emit("stale", message=reason)

    def confirm(self, now: float, temperature_c: float | None, tunings: int) -> None:
        """A probe has passed."""
        if not self.standing.failed:
            lifted, self.tunings = self.standing.doubt is not None, tunings
            self.keep(Standing(now, temperature_c))
            if lifted:
                self._emit("verified")

    def keep(self, standing: Standing) -> None:
        """Replace the standing."""
        self.standing = standing
        with contextlib.suppress(StorageError):
            self._store.put_fact("standing", asdict(standing))

    def marked(self, result: Record, on_array: bool = False) -> Record:
        """A result whose certificate says whether it is stale, and whether it holds on the array now."""
        doubt, certificate = self.standing.doubt, result["certificate"]
        marks = {
            "stale": doubt is not None,
            "stale_reason": doubt,
            "valid": on_array and certificate["met"] and doubt is None,
        }
        return result | {"certificate": certificate | marks}
