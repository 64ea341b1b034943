"""The commands that design a beam, or the hardware for it, with no daemon."""

from pathlib import Path
from typing import TYPE_CHECKING, get_args

import click

from beamctl.core import TaperName

from .._client.wire import Plain
from .._output.certificate import result_lines
from .._output.text import table
from .beam import beam_options
from .files import WithWeights, weights_options
from .options import (
    calibration_option,
    config_argument,
    details_option,
    export_option,
    json_option,
    plot_option,
)
from .terminal import progress_bar, show

if TYPE_CHECKING:
    from .._loop.planner import Planner


def planner_of(config: Path, calibration: Path | None = None) -> "Planner":
    """What a daemon would plan with."""
    from beamctl.calibration import load_calibration

    from .._config.file import load_config, setup_of
    from .._loop.planner import Planner

    settings = load_config(config)
    return Planner(
        setup_of(settings, settings.states()), load_calibration(calibration) if calibration else None
    )


def draw(result: Plain, calibration: Plain | None, path: Path | None) -> None:
    """A result that has its `pattern`, if a plot is asked for."""
    if path is not None:
        from .._output.plots import result_figure, save

        save(result_figure(result, result.pop("pattern"), calibration), path)


def write(result: Plain, path: Path | None) -> None:
    """The same for an export."""
    if path is not None:
        from .._output.export import export

        export(result, path)


@click.command()
@config_argument
@calibration_option
@beam_options
@weights_options
@plot_option
@export_option
@details_option
@json_option
def synth(
    config: Path,
    calibration: Path | None,
    keys: Plain,
    with_weights: WithWeights,
    plot: Path | None,
    export: Path | None,
    as_json: bool,
) -> None:
    """Give weights, codes and their certificate, with no daemon."""
    from .. import _replies
    from .._handover import model_of

    planner = planner_of(config, calibration)
    keys = with_weights(
        keys, (planner.array.__len__, lambda asked: planner.plan(planner.request(asked)).to_dict())
    )
    with progress_bar() as progress:
        plan = planner.plan(planner.request(keys), progress=progress)
    result = plan.to_dict()
    if plot is not None:
        draw(result | {"pattern": _replies.pattern(planner, plan)}, planner.report, plot)
    plan.require_met()
    if export is not None:
        write(result | model_of(planner, plan) | _replies.registers(planner, plan), export)
    show(result, as_json, result_lines)


@click.command()
@config_argument
@calibration_option
@beam_options
@plot_option
@json_option
def tapers(config: Path, calibration: Path | None, keys: Plain, plot: Path | None, as_json: bool) -> None:
    """Compare the classic tapers, steered and corrected, with beamctl's own weights for a mask."""
    from .. import _replies

    planner = planner_of(config, calibration)
    with progress_bar() as progress:
        requests = {name: keys | {"taper": name} for name in get_args(TaperName)} | {"beamctl": keys}
        plans = {
            name: planner.plan(planner.request(asked), progress=progress) for name, asked in requests.items()
        }
    if plot is not None:
        from .._output.plots import comparison_figure, save

        patterns = {name: _replies.pattern(planner, plan) for name, plan in plans.items()}
        save(comparison_figure(patterns, plans["beamctl"].certificate.to_dict()), plot)
    show({"tapers": {name: plan.to_dict() for name, plan in plans.items()}}, as_json, _taper_lines)


def _taper_lines(found: Plain) -> list[str]:
    shown = {
        "mask met": "met",
        "certified (dB)": "peak_sidelobe_db",
        "with no errors (dB)": "modelled_sidelobe_db",
        "beamwidth (°)": "beamwidth_deg",
        "gain lost (dB)": "gain_loss_db",
        "EIRP lost (dB)": "eirp_loss_db",
    }
    rows = (
        [name, *(result["certificate"][key] for key in shown.values())]
        for name, result in found["tapers"].items()
    )
    return table(["taper", *shown], rows)


@click.command()
@config_argument
@beam_options
@plot_option
@json_option
def budget(config: Path, keys: Plain, plot: Path | None, as_json: bool) -> int:
    """Say how good the hardware must be for a mask, and what each error costs now."""
    from beamctl import core

    from .._output.budget import budget_figure, budget_lines

    planner = planner_of(config)
    with progress_bar() as progress:
        found = core.budget(
            planner.array,
            planner.request(keys).beam(),
            planner.uncertainty,
            planner.states,
            progress=progress,
        )
    if plot is not None:
        from .._output.plots import save

        save(budget_figure(found.to_dict()), plot)
    show(found.to_dict(), as_json, budget_lines)
    return 0 if any(item.together is not None for item in found.items) else 3


COMMANDS = (synth, tapers, budget)
