"""The options that say what a file does not, and the operator's own weights."""

import functools
from collections.abc import Callable
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

import click

from beamctl.core import InputError, TaperName, to_pairs

from .._client.client import Client
from .._client.wire import Plain
from .._sweeps import sweep_angles
from .options import PATH, Handler
from .waiting import call_and_wait


def _pairs(context: Any, parameter: Any, texts: tuple[str, ...]) -> dict[str, str]:
    if bad := [text for text in texts if "=" not in text]:
        raise click.BadParameter(f"{bad[0]!r} has no = in it")
    return {heading: value for heading, _, value in (text.rpartition("=") for text in texts)}


def _whole_numbers(context: Any, parameter: Any, text: str | None) -> tuple[int, ...]:
    try:
        return tuple(map(int, (text or "").replace(",", " ").split()))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list such as 3,4,1,2") from None


def _moment(context: Any, parameter: Any, text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        return datetime.now(UTC) if text == "now" else datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a time such as 2026-03-01T14:30, or now") from None


measured_option = click.option(
    "--measured",
    callback=_moment,
    metavar="TIME",
    help="When the files were measured, if not as they are dated: 2026-03-01T14:30, or now.",
)
frequency_option = click.option(
    "--frequency-hz", type=float, help="Of a recording, if not as its metadata say."
)
order_option = click.option(
    "--element-order", callback=_whole_numbers, metavar="3,4,1,2", help="The element that each channel is."
)


def table_options(handler: Handler) -> Handler:
    """`columns`, `where` and `sheet`."""
    for option in (
        click.option("--sheet", help="The sheet of a workbook."),
        click.option(
            "--where", multiple=True, callback=_pairs, metavar="HEADING=VALUE", help="Keep only these rows."
        ),
        click.option(
            "--column",
            "columns",
            multiple=True,
            callback=_pairs,
            metavar="HEADING=MEANING",
            help="What a column holds, such as gain_db or run; or ignore. May be repeated.",
        ),
    ):
        handler = option(handler)
    return handler


def read_options(handler: Handler) -> Handler:
    """The fields of `ReadOptions` as options, handed on as one value, `reading`."""

    @table_options
    @click.option("--common-port", type=click.IntRange(0), help="Of a multiport file; 0 if all are antennas.")
    @click.option("--path", type=click.Choice(["forward", "reverse"]), help="S21, or S12.")
    @click.option("--in-order", is_flag=True, help="The files are the elements in the order given.")
    @click.option("--source-deg", type=float, help="The source's angle, for files that give none.")
    @click.option(
        "--sweep-deg",
        type=(float, float, float),
        metavar="FROM TO STEP",
        help="The same, for each row in turn.",
    )
    @click.option("--angles-in-names", is_flag=True, help="The same, from each file's or folder's name.")
    @order_option
    @click.option(
        "--elements-axis", type=click.IntRange(1), help="Of a square matrix: 2 if a row is one angle."
    )
    @click.option(
        "--convention",
        multiple=True,
        metavar="NAME",
        help="How the files differ: radians, polar, swapped, negated, conjugate or reversed.",
    )
    @frequency_option
    @measured_option
    @functools.wraps(handler)
    def with_reading(
        source_deg: float | None,
        sweep_deg: tuple[float, float, float] | None,
        convention: tuple[str, ...],
        **options: Any,
    ) -> Any:
        from beamctl.calibration import ReadOptions

        if source_deg is not None and sweep_deg:
            raise InputError("give --source-deg or --sweep-deg, not both")
        angles = () if source_deg is None else (source_deg,)
        names = {field.name for field in fields(ReadOptions)} - {"source_deg", "conventions"}
        reading = ReadOptions(
            source_deg=tuple(sweep_angles(*sweep_deg)) if sweep_deg else angles,
            conventions=tuple(dict.fromkeys(name for text in convention for name in text.split(","))),
            **{name: options.pop(name) for name in names},
        )
        return handler(reading=reading, **options)

    return with_reading


Previewer = tuple[Callable[[], int], Callable[[Plain], Plain]]
"""What gives the number of elements, and what gives the result for some keys."""
WithWeights = Callable[[Plain, Previewer], Plain]


def through(client: Client) -> Previewer:
    """A daemon as the one that knows the array."""
    return lambda: client.status()["elements"], lambda keys: call_and_wait(client, "preview", keys)


def weights_options(handler: Handler) -> Handler:
    """A named taper or the operator's own weights. What is handed on, `with_weights`, adds them to keys."""

    @click.option(
        "--taper", type=click.Choice(get_args(TaperName)), help="A classic taper, steered and corrected."
    )
    @click.option("--taper-db", type=float, metavar="DB", help="Its design level; --sidelobe if left out.")
    @click.option("--weights", type=PATH, help="Your own weights: a table, or a .mat or .npy file.")
    @click.option("--correct", is_flag=True, help="They are for an ideal array; undo the calibrated errors.")
    @click.option("--steer-weights", is_flag=True, help="They are a taper; add the phases for --steer.")
    @click.option(
        "--allow-unmet",
        is_flag=True,
        help="If the mask cannot be certified, take the beam expected to come nearest.",
    )
    @table_options
    @click.option("--convention", type=click.Choice(["conjugate"]), help="The weights are meant for wᴴa.")
    @functools.wraps(handler)
    def gathered(weights: Path | None, convention: str | None, **options: Any) -> Any:
        table = {name: options.pop(name) for name in ("columns", "where", "sheet")}
        own = {
            name: options.pop(name)
            for name in ("taper", "taper_db", "correct", "steer_weights", "allow_unmet")
        }
        if weights is None and (convention or any(table.values())):
            raise InputError("--column, --where, --sheet and --convention go with --weights")

        def with_weights(keys: Plain, previewer: Previewer) -> Plain:
            given = {name: value for name, value in own.items() if value is not None and value is not False}
            if weights is not None:
                values = _weights(previewer, keys, weights, table)
                given["weights"] = to_pairs(values.conj() if convention else values)
            return keys | given

        return handler(with_weights=with_weights, **options)

    return gathered


def _weights(previewer: Previewer, keys: Plain, path: Path, table: Plain) -> Any:
    """A file's codes must agree with its weights on this array's states."""
    from beamctl.calibration import ReadOptions, read_weights

    elements, preview = previewer
    found = read_weights(path, elements(), ReadOptions(**table))
    asked = keys | {"weights": to_pairs(found.shown), "allow_unmet": True}
    codes = (found.codes and preview(asked)["codes"]) or {}
    for kind, shown in found.codes.items() if codes else ():
        if (wrong := (shown != codes[kind]) & (found.values != 0)).any():
            element = wrong.argmax()
            raise InputError(
                f"{path}: element {element + 1} has {kind}_code {shown[element]}, but its weight needs "
                f"{codes[kind][element]} on this array; the weights alone are deployed with "
                "--column phase_code=ignore --column gain_code=ignore"
            )
    return found.values
