"""A pattern on one pair of axes: as a cut, or as a map."""

import textwrap
from typing import Any

import numpy as np

from .._client.wire import Plain
from .certificate import first_line, share_of_arrays, summary_rows
from .text import gigahertz

BLUE = "#1f66b3"
RED = "#c62828"
GREY = "#7a7a7a"
GREEN = "#1b7f4b"
_HIGHEST_DB = 40


def headline(result: Plain) -> str:
    """The certificate's verdict and its levels."""
    rows = dict(summary_rows(result))
    shape = (f"{name} {str(rows[name]).partition(';')[0]}" for name in ("ripple", "null") if name in rows)
    second = "; ".join([str(rows["why"])] if rows["why"] else shape)
    return f"Certificate {first_line(result)}\n{textwrap.shorten(second, 110, placeholder='…')}".strip()


def legend_above(axes: Any) -> None:
    """Where it hides no lobe."""
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False, fontsize=9)


def _range_db(pattern: Plain, certificate: Plain) -> tuple[float, float]:
    """From well under the mask to just over the highest level, wherever that is."""
    lowest_db = min([certificate["sidelobe_db"], *(region["level_db"] for region in certificate["regions"])])
    lowest_db = max(min(lowest_db, (certificate["modelled_sidelobe_db"] or 0) + 10), lowest_db - 20)
    upper, nominal = (np.max(pattern[key]) for key in ("upper_db", "nominal_db"))
    return 5 * np.floor((lowest_db - 20) / 5), float(np.clip(min(upper, nominal + 10), 0, _HIGHEST_DB))


def _certified(certificate: Plain) -> str:
    band = certificate["band_hz"]
    across = f", {gigahertz(band[0])} to {gigahertz(band[1])}" if band else ""
    if certificate.get("measured"):
        return "as measured"
    return share_of_arrays(certificate.get("probability")) + across


def draw_cut(axes: Any, cut: Plain, certificate: Plain, name: str = "angle") -> None:
    """The modelled pattern, the range that errors allow, and the mask."""
    angles = np.array(cut["angle_deg"])
    floor, top = _range_db(cut, certificate)
    label = f"range {_certified(certificate)}" if name == "angle" else "certified range"
    axes.fill_between(
        angles, cut["lower_db"], cut["upper_db"], color=BLUE, alpha=0.2, linewidth=0, label=label
    )
    axes.plot(angles, cut["nominal_db"], color=BLUE, linewidth=1.2, label="modelled pattern")
    for key, label in (("mask_db", "mask"), ("lower_mask_db", "_floor")):
        axes.plot(angles, np.array(cut[key], dtype=float), color=RED, linewidth=1.6, label=label)
    axes.set(xlim=angles[[0, -1]], ylim=(floor, top + 3), xlabel=f"{name} (°)", ylabel="level (dB)")
    axes.grid(alpha=0.25)
    if name != "elevation":
        legend_above(axes)


def draw_map(axes: Any, pattern: Plain, certificate: Plain) -> None:
    """The highest level that errors allow, with the boxes of the mask."""
    floor, top = _range_db(pattern, certificate)
    angles = (pattern["angle_deg"], pattern["elevation_deg"])
    image = axes.pcolormesh(
        *angles, pattern["upper_db"], vmin=floor + 10, vmax=top, cmap="viridis", rasterized=True
    )
    axes.figure.colorbar(
        image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=f"level {_certified(certificate)} (dB)"
    )
    lobes = [cover["lobe_deg"] for cover in certificate["cover"]] or [certificate["mainlobe_deg"]]
    boxes = [(lobe, "white", "main lobe") for lobe in lobes]
    for region in certificate["regions"]:
        span = np.transpose([region["from_deg"], region["to_deg"]])
        boxes.append((span if span.ndim == 2 else (span, (-90, 90)), RED, f"{region['level_db']:g} dB"))
    for ((left, right), (low, high)), colour, label in boxes:
        axes.text(left, min(high + 2, 82), label, color=colour, fontsize=9)
        axes.plot([left, right, right, left, left], [low, low, high, high, low], color=colour, linewidth=1.2)
    axes.set(xlabel="azimuth (°)", ylabel="elevation (°)", aspect="equal", anchor="C")
