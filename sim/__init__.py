"""A physical array with hidden errors, and the faces it wears: driver, IIO server and serial port."""

from ._array.driver import SimDetectorDriver, SimDriver
from ._array.emitters import Emitter
from ._array.physics import Errors, SimulatedArray
from ._flowgraph import SimulatedFlowgraph
from ._iio.adar1000 import SimulatedAdar1000
from ._iio.iiod import Device
from ._iio.phaser import PHASER_ERRORS, SimulatedPhaser
from ._instruments.analyser import SimulatedAnalyser
from ._instruments.rotator import SimulatedRotator
from ._serial import SimulatedSerialBoard

__all__ = [
    "PHASER_ERRORS",
    "Device",
    "Emitter",
    "Errors",
    "SimDetectorDriver",
    "SimDriver",
    "SimulatedAdar1000",
    "SimulatedAnalyser",
    "SimulatedArray",
    "SimulatedFlowgraph",
    "SimulatedPhaser",
    "SimulatedRotator",
    "SimulatedSerialBoard",
]
