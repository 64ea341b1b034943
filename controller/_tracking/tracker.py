"""The steps of one track, and what to do when the daemon refuses one."""

import contextlib
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from beamctl.core import Angle, BeamctlError, Directions, InfeasibleError, InputError, Mount

from .._client.client import Client
from .._client.wire import Plain
from .._errors import ForbiddenError, LockedError

_DECIMALS = 4
_OFF_PLANE_DEG = 15.0
"""An array that cannot steer in elevation begins to lose gain here."""


class Tracker:
    """A step that is refused leaves the last good beam on the array. `tell` hears when that changes."""

    def __init__(self, client: Client, mount: Mount, tell: Callable[[str], None]) -> None:
        self.mount = mount
        self.written = 0
        self.held = 0
        self.refusal: BeamctlError | None = None
        """Of the last step."""
        self._client = client
        self._tell = tell
        self._told: set[str] = set()
        self._name = uuid.uuid4().hex[:12]
        self._invalid_reason: str | None = None
        self._status = client.status()
        if client.call("capabilities")["role"] != "control":
            raise ForbiddenError("this key is read-only, so it cannot steer")

    def deployed_direction(self) -> Directions:
        """At the start. It refuses a beam that no direction can move."""
        if (deployment := self._status["deployment"]) is None:
            raise InputError(
                "no beam is deployed, so there is none to steer; `beamctl deploy` gives the mask"
            )
        request = deployment["request"]
        if request["cover"] or (request["weights"] and not request["steer_weights"]):
            raise InputError(
                "the deployed beam has a cover or weights of its own, which a direction does not move"
            )
        return Directions.from_angle(deployment["certificate"]["steer_deg"])

    def require_beams(self, names: set[str]) -> None:
        """Refuse names that are not in the table."""
        if unknown := names - {beam["name"] for beam in self._client.call("table")["beams"]}:
            raise InputError(f"no beam is named {min(unknown)!r}; `beamctl table list` shows them")

    def to_sky(
        self,
        sky_deg: tuple[float, float],
        attitude_deg: tuple[float, float, float] = (0.0, 0.0, 0.0),
        delay_s: float = 0.0,
    ) -> Plain | None:
        """Steer to a bearing and a height. Gives the deployment, or None if the beam is held."""
        direction = self.mount.toward(*sky_deg, attitude_deg)
        across, _, ahead = direction.unit_vectors[0]
        if self._status["flat"] and ahead < 1e-9:
            where = "bearing {:g}°, height {:g}°".format(*sky_deg)
            self._hold(InfeasibleError(f"{where} is not in front of the array"))
            return None
        azimuth, elevation = np.degrees(direction.coordinates[0, :2]).round(_DECIMALS).tolist()
        if self._status["line"]:
            # A line's beam is a cone about its axis, so this angle has the same point on it.
            azimuth = round(float(np.degrees(np.arcsin(across))), _DECIMALS)
        elif not self._status["planar"] and abs(elevation) > _OFF_PLANE_DEG:
            self._tell_once(
                f"the target is over {_OFF_PLANE_DEG:g}° off the array's x–z plane; the beam follows its "
                "azimuth, and is certified in that plane alone"
            )
        return self.to_angle((azimuth, elevation) if self._status["planar"] else azimuth, delay_s)

    def to_angle(self, steer_deg: Angle, delay_s: float = 0.0) -> Plain | None:
        """The same in the array's own angles. The main lobe moves too, and the mask has to be met."""
        return self._step(delay_s, adjust=True, steer_deg=steer_deg, mainlobe_deg=None, allow_unmet=False)

    def to_beam(self, name: str, delay_s: float = 0.0) -> Plain | None:
        """The same for a beam of the table."""
        return self._step(delay_s, name=name)

    def end(self) -> None:
        """Have the daemon record the last step. If it cannot now, it does so within a minute."""
        if self.written:
            with contextlib.suppress(BeamctlError):
                self._client.call("track_end")

    def _step(self, delay_s: float, **keys: Any) -> Plain | None:
        try:
            deployment = self._client.deploy(track=self._name, delay_s=delay_s, **keys)
        except BeamctlError as error:
            if isinstance(error, ForbiddenError) or (isinstance(error, LockedError) and not self.written):
                raise
            self._hold(error)
            return None
        if self.refusal is not None:
            self._tell("following again")
        self.refusal = None
        self.written += 1
        reason = deployment["certificate"]["invalid_reason"]
        if bool(reason) != bool(self._invalid_reason):
            self._tell(f"the beam moves, but is not valid: {reason}" if reason else "the beam is valid again")
        self._invalid_reason = reason
        for note in deployment["notes"]:
            if "notch" in note:
                self._tell_once(note)
        return deployment

    def _tell_once(self, words: str) -> None:
        if words not in self._told:
            self._told.add(words)
            self._tell(words)

    def _hold(self, error: BeamctlError) -> None:
        if self.refusal is None or self.refusal.code != error.code:
            self._tell(f"holding the last good beam: {cause_of(error)}")
        self.refusal = error
        self.held += 1


def cause_of(refusal: BeamctlError) -> str:
    """Without the offer of a best effort, which a track cannot take."""
    return str(refusal).partition("; --allow-unmet")[0]
