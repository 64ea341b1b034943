"""What a device can do, as small protocols, and the adapters to real hardware."""

from ._adi.adar1000 import Adar1000
from ._adi.phaser import Phaser, phaser_array
from ._bench.bench import Bench
from ._bench.protocols import (
    Check,
    ClippingError,
    Driver,
    ElementReceiver,
    FollowsFrequency,
    InstrumentError,
    InterferenceError,
    NeedsBringUp,
    NoSourceError,
    Positioner,
    PowerDetector,
    Readback,
    Receiver,
    ReceiverBusyError,
    ReceiverView,
    SelfTest,
    SharedReceiver,
    SweptReceiver,
    Thermometer,
    Tuner,
    Turntable,
    WidebandReceiver,
)
from ._gnuradio.stream import GnuRadioStream
from ._gnuradio.weights import GnuRadioWeights
from ._instruments.axis import Axis
from ._instruments.commands import ScpiCommands
from ._instruments.rotctld import Rotctld
from ._instruments.scpi import ScpiDetector, ScpiReceiver
from ._serial.board import SerialBoard, SerialDetectorBoard
from ._serial.messages import BinaryFrame, TextLines

__all__ = [
    "Adar1000",
    "Axis",
    "Bench",
    "BinaryFrame",
    "Check",
    "ClippingError",
    "Driver",
    "ElementReceiver",
    "FollowsFrequency",
    "GnuRadioStream",
    "GnuRadioWeights",
    "InstrumentError",
    "InterferenceError",
    "NeedsBringUp",
    "NoSourceError",
    "Phaser",
    "Positioner",
    "PowerDetector",
    "Readback",
    "Receiver",
    "ReceiverBusyError",
    "ReceiverView",
    "Rotctld",
    "ScpiCommands",
    "ScpiDetector",
    "ScpiReceiver",
    "SelfTest",
    "SerialBoard",
    "SerialDetectorBoard",
    "SharedReceiver",
    "SweptReceiver",
    "TextLines",
    "Thermometer",
    "Tuner",
    "Turntable",
    "WidebandReceiver",
    "phaser_array",
]
