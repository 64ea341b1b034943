"""Options that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .._client.client import Client
from .._client.wire import DEFAULT_ENDPOINT
from .terminal import DETAILS

PATH = click.Path(path_type=Path)
PORT = click.IntRange(0, 65535)
Handler = Callable[..., Any]


def output_file(*suffixes: str) -> Callable[[Any, Any, Path | None], Path | None]:
    """An option's callback, which refuses a file that could not be written before any work is done."""

    def check(context: Any, parameter: Any, path: Path | None) -> Path | None:
        if path is not None and path.suffix.casefold() not in suffixes:
            raise click.BadParameter(f"{path} must end in {', '.join(suffixes)}")
        if path is not None and not path.parent.is_dir():
            raise click.BadParameter(f"there is no folder {path.parent}")
        return path

    return check


config_argument = click.argument("config", type=PATH, default="beamctl.toml")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
details_option = click.option(
    "--details",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, value: context.meta.update({DETAILS: value}),
    help="Show the whole certificate, what it rests on, and the codes.",
)
plot_option = click.option(
    "--plot",
    type=PATH,
    callback=output_file(".png", ".svg", ".pdf"),
    help="Draw to a .png, .svg or .pdf file.",
)
export_option = click.option(
    "--export",
    type=PATH,
    callback=output_file(".csv", ".npy", ".mat", ".json"),
    help="Write the weights and codes as .csv, .npy or .mat; or as .json, all that `check` needs.",
)
calibration_option = click.option("--calibration", type=PATH, help="A file from `beamctl estimate`.")


def client_options(handler: Handler) -> Handler:
    """How to reach the daemon, handed on as `client`; and --json."""

    @click.option(
        "--connect", default=DEFAULT_ENDPOINT, envvar="BEAMCTL_CONNECT", show_default=True, metavar="ENDPOINT"
    )
    @click.option("--key", type=PATH, envvar="BEAMCTL_KEY", help="Your key file, if the daemon has keys.")
    @click.option("--operator", envvar="BEAMCTL_OPERATOR", help="Your name in the history and on the lock.")
    @json_option
    @functools.wraps(handler)
    def with_client(connect: str, key: Path | None, operator: str | None, **options: Any) -> Any:
        with Client(connect, key=key, operator=operator) as client:
            return handler(client=client, **options)

    return with_client


def sweep_options(what: str) -> Callable[[Handler], Handler]:
    """Those that give a range of angles."""
    shape: dict[str, Any] = {"type": (float, float, float), "metavar": "FROM TO STEP"}
    azimuths = click.option("--sweep-deg", help=what, **shape)
    elevations = click.option("--elevation-sweep-deg", help="The same at each of these elevations.", **shape)
    return lambda handler: azimuths(elevations(handler))
