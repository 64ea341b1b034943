"""A physical array with hidden errors, and the faces it wears: driver, IIO server and serial port."""

from ._adar1000 import SimulatedAdar1000
from ._driver import SimDetectorDriver, SimDriver
from ._phaser import PHASER_ERRORS, SimulatedPhaser
from ._physics import Errors, SimulatedArray
from ._serial import SimulatedSerialBoard

__all__ = [
    "PHASER_ERRORS",
    "Errors",
    "SimDetectorDriver",
    "SimDriver",
    "SimulatedAdar1000",
    "SimulatedArray",
    "SimulatedPhaser",
    "SimulatedSerialBoard",
]
