"""An error budget as a table and as a picture."""

from typing import TYPE_CHECKING

from .._client.wire import Plain
from .certificate import share_of_arrays
from .text import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMS = {
    "gain_db": ("gain", "±{:g} dB"),
    "gain_rms_db": ("gain", "{:g} dB rms"),
    "phase_deg": ("phase", "±{:g}°"),
    "phase_rms_deg": ("phase", "{:g}° rms"),
    "state_gain_db": ("gain of a state", "±{:g} dB"),
    "state_phase_deg": ("phase of a state", "±{:g}°"),
    "position_wavelengths": ("position", "±{:g} λ"),
    "coupling_db": ("coupling", "{:g} dB"),
    "pattern_error_db": ("element pattern", "{:g} dB"),
    "epsilon": ("error vector", "{:g}"),
    "phase_bits": ("phase shifter", "{:g}-bit"),
    "gain_step_db": ("attenuator step", "{:g} dB"),
}


def _name(item: Plain) -> str:
    *_, section, key = str(item["key"]).split(".")
    return _FORMS[key][0] + (
        f", {section.replace('[', ' ').rstrip(']')}" if section.startswith("shared") else ""
    )


def _value(item: Plain, column: str) -> str | None:
    return None if item[column] is None else _FORMS[item["key"].rpartition(".")[2]][1].format(item[column])


def _headline(found: Plain) -> str:
    reach = f"this hardware reaches {found['lowest_db']:.1f} dB"
    if not found["lowest_db"]:
        reach = "at no level; `beamctl synth` names the cause"
    return (
        f"{found['sidelobe_db']:g} dB {share_of_arrays(found['probability'])} is "
        f"{'met' if found['met'] else 'NOT met'}: {reach}"
    )


def budget_lines(found: Plain) -> list[str]:
    """What each error costs, and what it may be."""
    items = found["items"]
    rows = (
        [_name(i), i["key"], _value(i, "stated"), i["cost_db"], _value(i, "alone"), _value(i, "together")]
        for i in items
    )
    notes = [
        "costs     how far the lowest level would fall without this error",
        "alone     the most that it may be if nothing else changes; – if removing it is not enough",
        "together  one set that meets the mask, when you use the whole column",
    ]
    if found["probability"]:
        notes.append(
            "Of gain and phase, the larger error sets the level, so the other seems to cost nothing."
        )
    if any(item["key"].endswith("bits") for item in items):
        notes.append(
            "The bits are for this beam alone. At broadside few are needed, so give a --steer that you use."
        )
    if all(item["together"] is None for item in items):
        notes.append(
            f"No tolerances meet this mask. Perfect hardware reaches {found['error_free_db']:.1f} dB; "
            "`beamctl synth` names the cause."
        )
    return [
        _headline(found),
        "",
        *table(["error", "key", "now", "costs (dB)", "alone", "together"], rows),
        "",
        *notes,
    ]


def budget_figure(found: Plain) -> "Figure":
    """A bar for the cost of each error, and one for how far it has to shrink."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    from .patterns import BLUE, GREEN, GREY, RED

    items = [item for item in found["items"] if item["stated"] is not None]
    figure = Figure((10, 1.8 + 0.55 * len(items)), layout="constrained")
    costs, needs = figure.subplots(1, 2, sharey=True)
    bars = costs.barh(
        [f"{_name(i)}: {_value(i, 'stated')}" for i in items], [i["cost_db"] for i in items], color=BLUE
    )
    costs.bar_label(bars, fmt="%.1f dB", padding=3)
    costs.set(xlabel="what it costs now (dB of sidelobe level)", xmargin=0.2)
    costs.invert_yaxis()
    factors = [_factor(item) for item in items]
    bars = needs.barh(
        range(len(items)), [f - 1 for f in factors], left=1, color=[GREEN if f >= 1 else RED for f in factors]
    )
    needs.bar_label(bars, [_value(item, "together") or "none will do" for item in items], padding=3)
    reach = 2.5 * max([1.0, *factors, *(1 / factor for factor in factors)])
    needs.set_xscale("log", base=2)
    needs.set(xlim=(1 / reach, reach), xlabel="a set that meets the mask, against now")
    needs.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"×{value:g}"))
    needs.axvline(1, color=GREY)
    figure.suptitle(_headline(found))
    return figure


def _factor(item: Plain) -> float:
    """The error's size in the set that meets the mask, over its size now."""
    now = item["stated"]
    wanted = item["together"]
    if wanted is None:
        return 1.0
    if item["key"].endswith("bits"):
        return float(2.0 ** (now - wanted))
    is_level = item["key"].endswith(("coupling_db", "pattern_error_db"))
    return float(10 ** ((wanted - now) / 20) if is_level else wanted / now)
