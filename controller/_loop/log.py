"""A live calibration's raw measurements, kept in the store as they come, so that a scan can go on."""

import contextlib
import json
import time
from typing import Any

import numpy as np

from beamctl.calibration import (
    Calibration,
    MeasurementLog,
    Snapshot,
    calibration_from_json,
    calibration_to_json,
)
from beamctl.core import InputError

from .._errors import StorageError
from .store import Store

_LONGEST_PAUSE_S = 86400.0


def plain_snapshot(snapshot: Snapshot) -> dict[str, Any]:
    """With None for an element that was not measured."""
    values = [[v.real, v.imag] if v == v else None for v in snapshot.values.tolist()]
    return {"angle_deg": snapshot.angle_deg, "elevation_deg": snapshot.elevation_deg, "values": values}


def snapshot_from(plain: dict[str, Any]) -> Snapshot:
    """The inverse of `plain_snapshot`."""
    values = np.array([complex(*pair) if pair else np.nan for pair in plain["values"]], dtype=complex)
    return Snapshot("live", values, plain["angle_deg"], plain["elevation_deg"])


class StoredLog(MeasurementLog):
    """It starts with what the store holds of a recent scan with the same `settings`.

    A disk that fails only loses the chance to go on.
    """

    def __init__(self, store: Store, settings: Any) -> None:
        super().__init__()
        self._store = store
        self._settings = json.dumps(settings, sort_keys=True, default=str)
        head, *rows = store.scan() or [{}]
        if head.get("settings") == self._settings and 0 <= time.time() - head["time"] < _LONGEST_PAUSE_S:
            with contextlib.suppress(InputError):
                self.base = calibration_from_json(head["base"], "the scan")
                self.snapshots = list(map(snapshot_from, rows))

    def begin(self, base: Calibration, snapshots: list[Snapshot]) -> None:
        super().begin(base, snapshots)
        head = {"settings": self._settings, "time": time.time(), "base": calibration_to_json(base)}
        with contextlib.suppress(StorageError):
            self._store.put_scan(0, [head, *map(plain_snapshot, snapshots)])

    def add(self, snapshot: Snapshot) -> None:
        super().add(snapshot)
        with contextlib.suppress(StorageError):
            self._store.put_scan(len(self.snapshots), [plain_snapshot(snapshot)])

    def forget(self) -> None:
        """Once every angle has been measured, the next scan is a new one."""
        with contextlib.suppress(StorageError):
            self._store.put_scan(0, [])
