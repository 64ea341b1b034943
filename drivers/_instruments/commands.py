"""What to say to an analyser. Nothing here sets a source's level or frequency, or resets anything."""

from dataclasses import dataclass

from beamctl.core import InputError


@dataclass(frozen=True, kw_only=True)
class ScpiCommands:
    """The commands for one reading. In each, `{frequency_hz}` stands for the array's frequency.

    Args:
        query: Its reply is the reading, or a trace of them. Each point of a trace may stand in brackets,
            with its frequency first.
        setup: Sent once before each measurement.
        trigger: Starts a sweep. With none, the query is taken to measure, or to read a running sweep.
        done: After a trigger, it is asked until it answers 1 or TRUE.
        frequencies: For a trace, the query that gives its frequencies in Hz.
        restore: Settings that are read first and put back afterwards, each as a command with no value.
        run: A command that starts the sweep again, once those are back. It is sent only if, as a query, it
            answered 1 or TRUE before the measurement.
    """

    query: str
    setup: tuple[str, ...] = ()
    trigger: str | None = None
    done: str = "*OPC?"
    frequencies: str | None = None
    restore: tuple[str, ...] = ()
    run: str | None = None

    def __post_init__(self) -> None:
        single = (self.query, self.trigger, self.done, self.frequencies, self.run)
        for command in (*single, *self.setup, *self.restore):
            if command is not None and not (command.strip() and command.isascii() and command.isprintable()):
                raise InputError(f"a command must be one line of plain text, not {command!r}")
        if asking := [command for command in (*self.setup, self.trigger or "") if "?" in command]:
            raise InputError(f"{asking[0]!r} is a query, and its reply would be taken for a reading")

    @classmethod
    def of(cls, analyser: str) -> "ScpiCommands":
        """Those for a known family of analysers.

        Args:
            analyser: "keysight-pna", "rs-znb" or "librevna".
        """
        if analyser not in _KNOWN:
            raise InputError(f"unknown analyser {analyser!r}; known are {', '.join(_KNOWN)}")
        return _KNOWN[analyser]


# A running average holds earlier weights, so each trigger clears it.
_KNOWN = {
    "keysight-pna": ScpiCommands(
        restore=("FORM", "TRIG:SOUR", "SENS1:SWE:MODE"),
        setup=("FORM ASC,0", "SENS1:SWE:MODE HOLD", "TRIG:SOUR IMM"),
        trigger="SENS1:AVER:CLE;:SENS1:SWE:MODE SING",
        frequencies="CALC1:X?",
        query="CALC1:DATA? SDATA",
    ),
    "rs-znb": ScpiCommands(
        restore=("FORM", "TRIG:SOUR", "INIT1:CONT"),
        setup=("FORM ASC", "INIT1:CONT OFF", "TRIG:SOUR IMM"),
        trigger="SENS1:AVER:CLE;:INIT1:IMM",
        frequencies="CALC1:DATA:STIM?",
        query="CALC1:DATA? SDAT",
    ),
    # SINGLE alone is ignored just after a sweep's last point, and AT? interpolates between points.
    "librevna": ScpiCommands(
        restore=(":VNA:ACQ:SINGLE",),
        run=":VNA:ACQ:RUN",
        trigger=":VNA:ACQ:SINGLE TRUE;:VNA:ACQ:RUN",
        done=":VNA:ACQ:FIN?",
        query=":VNA:TRAC:DATA? S21",
    ),
}
