"""The configurations that `beamctl init` writes."""

_LINE = """\
[array]
frequency_hz = 2.4e9
elements = 16                  # or [8, 8] for a grid
spacing_wavelengths = 0.5      # or spacing_m, positions_wavelengths or positions_m
failed = []                    # elements to leave out, counted from 1
"""
_STATED = """
[uncertainty]                  # what you know of the errors; a calibration replaces those it measures
gain_db = {gain}
phase_deg = {phase}
# position_wavelengths = 0.005
# coupling_db = -35            # between neighbours; a bound that is left out is not covered
# reflection_db = -30          # all stray paths while you calibrate; until it is stated, not covered
# state_gain_db = 0.3          # how far any code may be from nominal, unless the states are measured
# state_phase_deg = 4
# isolation_db = -50           # what an element that is off passes, in files of one element at a time

[calibration]
# source_distance_m = 1.5      # from the array's centre to the source; left out, range is not covered
# echo_path_m = 0.6            # with an analyser: gate out echoes that travel this much further
# drift_percent = 1.0          # room to drift; `beamctl drift` says what the probes support
"""
_BEAM = """
[beam]
steer_deg = {steer}
sidelobe_db = {level}              # or "best"
# regions = [{{ from_deg = 40, to_deg = 60, level_db = -30 }}]
# probability = 0.99           # for this share of arrays, in place of the worst case
"""
_MONITOR = """
[monitor]
interval_s = 60
probe = false                  # true: interrupt the beam at every round, to check it against the source
# recalibrate = true           # probe, and measure and redeploy unattended
"""
_PHASER = (
    """\
[array]                        # the driver supplies the geometry
frequency_hz = 10.25e9         # roughly; calibrating finds the source from 10.0 to 10.6 GHz
"""
    + _STATED.format(gain="3.0                  # an uncalibrated Phaser has no useful bound", phase=180)
    + _BEAM.format(steer=0, level=-20)
    + """
[hardware]
driver = "phaser"
uri = "ip:{host}:30431"      # the Raspberry Pi
sdr_uri = "ip:{host}:50901"  # the Pluto, forwarded by the Pi
attenuator = false             # true doubles the gain range to 31 dB, for sidelobes under -27 dB
settle_s = 0.0                 # raise it if the first capture after a gain change is off
""".replace("{host}", "HOST")
    + _MONITOR
)
_BENCH = """\
[array]
frequency_hz = 2.4e9
elements = 8
spacing_mm = 62.5

[uncertainty]
gain_db = 1.0                  # before calibration
phase_deg = 20.0
reflection_db = -50            # all stray paths in your room, against the direct one

[calibration]
source_distance_m = 9.0        # from the array's centre to the source
drift_percent = {drift}            # room to drift; `beamctl drift` says what the probes support
# echo_path_m = 3.0            # gate out echoes that travel this much further; `beamctl echoes` shows them

[beam]
sidelobe_db = -25

[hardware]
driver = "serial"
port = "{port}"
phase_bits = 6
gain_step_db = 0.5

[hardware.text]
line = "SET {{element}} {{phase}} {{gain}}"
ack = "OK"

[receiver]
driver = "scpi"
resource = "TCPIP::{host}::5025::SOCKET"
{commands}

[positioner]                   # leave it out to move the source by hand
driver = "rotctld"
address = "127.0.0.1:4533"
sign = 1                       # -1 if the source moves toward -x as the table's reading rises
zero_deg = 0                   # the table's reading with the source at broadside
travel_deg = [-90, 90]
"""

TEMPLATES = {
    "sim": _LINE
    + _STATED.format(gain=0.2, phase=2.0)
    + _BEAM.format(steer=0, level=-22)
    + """
[hardware]
driver = "sim"
phase_bits = 6                 # leave these three out for continuous weights
gain_step_db = 0.5
gain_range_db = 31.5

[sim]                          # the hidden errors; those left out lie within [uncertainty]
seed = 0
drift_deg = 0.0                # rms phase drift in an hour
"""
    + _MONITOR,
    "phaser": _PHASER.replace("HOST", "phaser.local"),
    "sim-phaser": _PHASER.replace("HOST", "127.0.0.1"),
    "bench": _BENCH.format(
        drift=1.0,
        port="/dev/ttyACM0",
        host="192.168.0.2",
        commands='analyser = "keysight-pna"      # or "rs-znb" or "librevna"; or query = "..." for any other',
    ),
    "sim-bench": _BENCH.format(
        drift=0.1,
        port="board.tty",
        host="127.0.0.1",
        commands='query = "MEAS?"                # for a gate: query = "TRACE?" and frequencies = "FREQ?"',
    )
    + '\n[sim]\ncoupling_db = -25\nelement_pattern = "cos^1"\n',
    "gnuradio": """\
[array]
frequency_hz = 2.4e9
elements = 8
spacing_wavelengths = 0.5      # for a ring of 5: arc_radius_m = 0.2 and arc_half_angle_deg = 144

[uncertainty]
gain_db = 3.0                  # uncalibrated receivers have no useful bound
phase_deg = 180
# reflection_db = -30          # all stray paths while you calibrate; until it is stated, not covered

[calibration]
# source_distance_m = 10       # from the array's centre to the source; left out, range is not covered
drift_percent = 0.3            # room to drift; `beamctl drift` says what the probes support
"""
    + _BEAM.format(steer=0, level=-25)
    + """
[hardware]
driver = "gnuradio"
publish = "tcp://127.0.0.1:5570"  # the flowgraph's SUB Message Source connects here, and feeds set_A

[receiver]
driver = "gnuradio"
connect = "tcp://127.0.0.1:5571"  # its PUB Sink: a vector with a complex value for each element
output = true                     # and then their weighted sum, which confirms the weights

[monitor]
interval_s = 5
probe = false                  # true, if the source stays on: a probe does not interrupt this beam
""",
    "adar1000": """\
[array]
frequency_hz = 10.0e9
elements = 8
spacing_m = 0.015
"""
    + _STATED.format(gain=0.5, phase=3.0)
    + _BEAM.format(steer=0, level=-15)
    + """
[hardware]                     # run the board's own power-up first; beamctl leaves bias alone
driver = "adar1000"
uri = "ip:192.168.2.1"         # your board's address
direction = "rx"               # or "tx"
phase_sign = -1                # -1 if a larger phase code lags; step one element by 90 degrees to find out

[hardware.chips]               # each chip's label, and its elements in channel order
csb1_chip1 = [1, 2, 3, 4]
csb1_chip2 = [5, 6, 7, 8]
""",
    "serial": _LINE
    + _STATED.format(gain=0.1, phase=1.0)
    + _BEAM.format(steer=0, level=-12)
    + """
[hardware]
driver = "serial"
port = "/dev/ttyACM0"
baud = 115200
boot_delay_s = 3.0             # many boards restart when the port opens
phase_bits = 8                 # with no gain_step_db the board is phase-only
phase_sign = 1                 # -1 if a larger phase code lags

[hardware.frame]               # one binary frame
fields = ["phase"]             # for each element in turn
# header = "AA 55"
# ack = "06"                   # with no ack, writes are reported as unconfirmed

# [hardware.text]              # or a line for each element, in place of the frame
# line = "SET {element} {phase}"
# ack = "OK"
""",
}
