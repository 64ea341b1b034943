"""What a device can do, as small protocols, and the adapters to real hardware."""

from ._adar1000 import Adar1000
from ._phaser import Phaser, phaser_array
from ._protocols import (
    Driver,
    NeedsBringUp,
    NoSourceError,
    Positioner,
    PowerDetector,
    Readback,
    Receiver,
    Thermometer,
    Tuner,
)
from ._serial import BinaryFrame, SerialBoard, SerialDetectorBoard, TextLines

__all__ = [
    "Adar1000",
    "BinaryFrame",
    "Driver",
    "NeedsBringUp",
    "NoSourceError",
    "Phaser",
    "Positioner",
    "PowerDetector",
    "Readback",
    "Receiver",
    "SerialBoard",
    "SerialDetectorBoard",
    "TextLines",
    "Thermometer",
    "Tuner",
    "phaser_array",
]
