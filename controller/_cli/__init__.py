"""The `beamctl` command. Each command imports what it needs when it runs, so that all start quickly."""

import io
import os
import sys
from collections.abc import Sequence

# Before numpy loads: our matrices are small, and BLAS threads would starve the thread that answers `status`.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click

from beamctl.core import BeamctlError, InputError

from . import bench, design, handover, live, measuring, offline, operator, services, simulators, table
from .terminal import fail

_EXIT_STATUS = {"bad_input": 2, "infeasible": 3}
_JOBS = {
    "Start": ("demo", "init", "doctor", "serve", "console", "sim"),
    "Design a beam, with no daemon": ("synth", "tapers", "budget"),
    "Calibrate": ("calibrate", "estimate", "verify", "calibration", "echoes", "tune"),
    "Put a beam on the array": ("preview", "deploy", "table", "rollback"),
    "Keep it live": ("track", "find", "null"),
    "Check it": ("status", "probe", "measure", "refine", "drift", "history", "watch"),
    "Hand it over": ("report", "check"),
    "Share and look after the daemon": ("lock", "unlock", "lend", "reclaim", "job", "keys", "backup"),
}


class _GroupedByJob(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for job, names in _JOBS.items():
            with formatter.section(job):
                formatter.write_dl(
                    [(name.ljust(width), self.commands[name].get_short_help_str(200)) for name in names]
                )


@click.group(
    cls=_GroupedByJob, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="beamctl")
def beamctl() -> None:
    """Calibrate a phased array, and keep a certificate for the sidelobes of the codes on it."""


for _command in (
    *offline.COMMANDS,
    *design.COMMANDS,
    *operator.COMMANDS,
    *table.COMMANDS,
    *handover.COMMANDS,
    *bench.COMMANDS,
    *measuring.COMMANDS,
    *live.COMMANDS,
    *services.COMMANDS,
    *simulators.COMMANDS,
):
    beamctl.add_command(_command)


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and give its exit status."""
    try:
        return int(beamctl.main(arguments, "beamctl", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as help_wanted:
        help_wanted.show()
        return 2
    except click.ClickException as usage:
        error: BeamctlError = InputError(usage.format_message())
    except click.Abort:
        error = BeamctlError("interrupted")
    except BeamctlError as failure:
        error = failure
    except (OSError, MemoryError) as failure:
        error = BeamctlError(str(failure) or "out of memory")
    fail(error, "--json" in arguments, "--details" in arguments)
    return _EXIT_STATUS.get(error.code, 1)


def main() -> None:
    """The entry point."""
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has an encoding with no Greek letters, which --help uses.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))
