"""Pictures of results and calibrations, drawn from the same plain values that go on the wire."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamctl.calibration import write_atomically

from .._client.wire import Plain
from .certificate import share_of_arrays
from .patterns import BLUE, GREY, RED, draw_cut, draw_map, headline, legend_above
from .status import error_left, measurement_lines

_ANGLES = ("angle_deg", "elevation_deg")


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the name asks for."""
    data = io.BytesIO()
    figure.savefig(data, format=path.suffix[1:].casefold(), dpi=120)
    write_atomically(path, data.getvalue())


def _bars(axes: Any, values: Any, label: str, dead: list[int]) -> None:
    elements = np.arange(1, len(values) + 1)
    axes.bar(elements, np.where(np.isin(elements, dead), 0, values), color=BLUE)
    axes.plot(dead, [0] * len(dead), "x", color=RED, markersize=9)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel="element" + (" (× is dead)" if dead else ""), ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.25, axis="y")


def _error_series(report: Plain | None) -> list[tuple[str, Any]]:
    if report is None or report["gain_db"] is None:
        return []
    return [("gain error (dB)", report["gain_db"]), ("phase error (°)", report["phase_deg"])]


def draw_result(figure: Figure, result: Plain, pattern: Plain) -> Figure:
    """The pattern under the certificate's verdict: one cut, or a map with a cut along each angle."""
    figure.set_size_inches(10, 5.2)
    _draw_views(figure, result, pattern)
    return figure


def _draw_views(figure: Any, result: Plain, pattern: Plain) -> None:
    certificate = result["certificate"]
    if pattern["elevation_deg"] is None:
        draw_cut(figure.add_subplot(), pattern, certificate)
    else:
        axes = figure.subplot_mosaic([["map", "azimuth"], ["map", "elevation"]], width_ratios=[1.15, 1])
        draw_map(axes["map"], pattern, certificate)
        for name, cut in pattern["cuts"].items():
            draw_cut(axes[name], cut, certificate, name)
    figure.suptitle(headline(result), parse_math=False, fontsize=11)


def result_figure(result: Plain, pattern: Plain, report: Plain | None) -> Figure:
    """The same; and under it the calibrated errors, or else the taper, and the convergence."""
    magnitudes = np.hypot(*np.transpose(result["weights"]))
    series = _error_series(report) or [("weight magnitude", magnitudes / magnitudes.max())]
    history = result["convergence_db"]
    figure = Figure((10, 7.8), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=[2.3, 1])[:, 0]
    _draw_views(top, result, pattern)
    panels = bottom.subplots(1, len(series) + bool(history), squeeze=False)[0]
    for axes, (name, values) in zip(panels, series, strict=False):
        _bars(axes, values, name, report["dead"] if report else [])
    if history:
        panels[-1].plot(history, ".-", color=BLUE)
        panels[-1].set(xlabel="solver's step", ylabel="excess over the mask (dB)")
        panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
        panels[-1].grid(alpha=0.25)
    return figure


def comparison_figure(patterns: dict[str, Plain], certificate: Plain) -> Figure:
    """The certified upper bound of each of several beams, along azimuth. The last is ours, with its mask."""
    figure = Figure((10, 5.2), layout="constrained")
    axes = figure.add_subplot()
    cuts = {name: each.get("cuts", {}).get("azimuth", each) for name, each in patterns.items()}
    *classic, (ours, cut) = cuts.items()
    for name, other in classic:
        axes.plot(other["angle_deg"], other["upper_db"], linewidth=1, label=name)
    axes.plot(cut["angle_deg"], cut["upper_db"], color="black", linewidth=2, label=ours)
    axes.plot(
        cut["angle_deg"], np.array(cut["mask_db"], dtype=float), "--", color=GREY, linewidth=2, label="mask"
    )
    axes.set(
        xlim=(cut["angle_deg"][0], cut["angle_deg"][-1]),
        ylim=(certificate["sidelobe_db"] - 15, 3),
        xlabel="angle (°)",
    )
    axes.set_ylabel(f"highest level {share_of_arrays(certificate['probability'])} (dB)")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=len(cuts) + 1, frameon=False)
    return figure


def calibration_figure(report: Plain, coupling: Any, phase_states: Any) -> Figure:
    """All that a calibration measured: gains, phases, positions, coupling and phase states."""
    series = _error_series(report)
    if np.any(report["position_offsets_wavelengths"]):
        series.append(("position error along x (λ)", np.transpose(report["position_offsets_wavelengths"])[0]))
    count = len(series) + (coupling is not None) + (phase_states is not None)
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = Figure((5 * columns, 3.4 * rows + 0.4), layout="constrained")
    panels = (figure.add_subplot(rows, columns, index + 1) for index in range(count))
    for name, values in series:
        _bars(next(panels), values, name, report["dead"])
    if coupling is not None:
        axes = next(panels)
        edges = np.arange(len(coupling) + 1) + 0.5
        known = np.ma.masked_where(~(coupling > 0) | np.eye(len(coupling), dtype=bool), coupling)
        figure.colorbar(
            axes.pcolormesh(edges, edges, 20 * np.ma.log10(known)), ax=axes, label="coupling (dB)"
        )
        axes.set(xlabel="from element", ylabel="to element", aspect="equal")
    if phase_states is not None:
        axes = next(panels)
        ramp = np.exp(2j * np.pi * np.arange(phase_states.shape[1]) / phase_states.shape[1])
        axes.plot(
            np.degrees(np.angle(phase_states * ramp ** -report.get("phase_sign", 1))).T, ".-", linewidth=0.8
        )
        axes.set(xlabel="phase code", ylabel="phase state's error (°)")
        axes.grid(alpha=0.25)
    left = error_left(report)
    figure.suptitle("Errors before correction" + (f"; at most {left} is left after it" if left else ""))
    return figure


def _cut(plain: Plain, steer_deg: Any, axis: int) -> dict[str, np.ndarray]:
    """The points along one angle through the beam."""
    points = {name: np.array(values, dtype=float) for name, values in plain.items()}
    along = points[_ANGLES[axis]]
    apart = np.abs(points[_ANGLES[1 - axis]] - np.append(steer_deg, 0)[1 - axis])
    rows = np.flatnonzero(apart <= apart.min() + 1e-6)
    return {name: values[rows[np.argsort(along[rows])]] for name, values in points.items()}


def draw_measurement(axes: Any, found: Plain, axis: int = 0) -> None:
    """The points of one cut through the beam, over the certified range and the mask."""
    beam = found["beam"]
    is_swept = found["method"] == "sweep"
    cut = _cut(found["points"], beam["steer_deg"], axis)
    angles = cut[_ANGLES[axis]]
    label = "predicted range" if is_swept else "certified range"
    axes.fill_between(
        angles, cut["lower_db"], cut["upper_db"], color=BLUE, alpha=0.2, linewidth=0, label=label
    )
    axes.plot(
        angles,
        cut["expected_db"],
        color=BLUE,
        linewidth=1,
        label="fitted pattern" if beam.get("measured") else "modelled pattern",
    )
    if not is_swept:
        axes.plot(angles, cut["mask_db"], color=RED, linewidth=1.6, label="mask")
    axes.plot(angles, cut["level_db"], "o", color="black", markersize=3, label="measured")
    if (beyond := cut["beyond"] > 0).any():
        axes.plot(
            angles[beyond],
            cut["level_db"][beyond],
            "x",
            color=RED,
            markersize=8,
            label="beyond the certificate",
        )
    floor = 5 * np.floor((beam["sidelobe_db"] - 25) / 5)
    if found["noise_floor_db"] > floor:
        axes.axhline(found["noise_floor_db"], color=GREY, linestyle=":", label="noise floor")
    name = ("azimuth", "elevation")[axis] if np.ndim(beam["sector_deg"]) > 1 else "angle"
    axes.set(ylim=(floor, max(cut["level_db"].max(), 0) + 3), ylabel="level (dB)")
    axes.set_xlabel(
        f"the beam's {name}, with the source at {found['source_deg']:g}°" if is_swept else f"{name} (°)"
    )
    axes.grid(alpha=0.25)
    legend_above(axes)


def measurement_figure(found: Plain) -> Figure:
    """A cut along each angle that was measured."""
    cuts = 1 + (len(set(found["points"]["elevation_deg"])) > 2)
    figure = Figure((10, 1 + 4 * cuts), layout="constrained")
    for axis in range(cuts):
        draw_measurement(figure.add_subplot(cuts, 1, axis + 1), found, axis)
    figure.suptitle("\n".join(" ".join(line.split()) for line in measurement_lines(found)[:2]))
    return figure


def draw_before(axes: Any, points: Plain, steer_deg: Any, axis: int, label: str) -> None:
    """An earlier pattern, along the same cut."""
    cut = _cut(points, steer_deg, axis)
    axes.plot(cut[_ANGLES[axis]], cut["level_db"], "--", color=GREY, linewidth=1.1, label=label)


def refinement_figure(found: Plain) -> Figure:
    """The measured pattern before and after, under the certificate; and the level of each round."""
    after = found["measurement"]
    cuts = 1 + (len(set(after["points"]["elevation_deg"])) > 2)
    figure = Figure((10, 3 + 4 * cuts), layout="constrained")
    *panels, last = figure.subplots(cuts + 1, 1, height_ratios=[2] * cuts + [1])
    for axis, axes in enumerate(panels):
        draw_before(axes, found["before"], after["beam"]["steer_deg"], axis, "before")
        draw_measurement(axes, after, axis)
    for name, label, colour in (
        ("sidelobe_db", "measured", "black"),
        ("certified_db", "certified", BLUE),
    ):
        last.plot([each[name] for each in found["rounds"]], "o-", color=colour, label=label)
    last.set(xlabel="round", ylabel="sidelobes (dB)")
    last.set_xticks(range(len(found["rounds"])))
    last.grid(alpha=0.25)
    last.legend(frameon=False)
    figure.suptitle(headline(found), parse_math=False, fontsize=11)
    return figure


def echoes_figure(found: Plain) -> Figure:
    """The response against the extra path, with the echoes marked."""
    figure = Figure((10, 4.4), layout="constrained")
    axes = figure.add_subplot()
    axes.plot(found["path_m"], found["level_db"], color=BLUE, label="response")
    axes.axvspan(
        0, found["resolution_m"], color=GREY, alpha=0.2, label="too near to tell from the direct path"
    )
    if found["echoes"]:
        paths, levels = zip(*((echo["path_m"], echo["level_db"]) for echo in found["echoes"]), strict=True)
        axes.plot(paths, levels, "o", color=RED, label="echoes")
        axes.axvline(found["echo_path_m"], color=RED, linestyle=":", label="suggested echo_path_m")
    axes.set(xlim=(0, found["range_m"] - found["resolution_m"]), ylim=(-70, 3))
    axes.set(xlabel="path beyond the direct one (m)", ylabel="level against the direct path (dB)")
    axes.grid(alpha=0.25)
    legend_above(axes)
    return figure


def sources_figure(heard: Plain) -> Figure:
    """The scan, with each source's direction and level, and where else it might be."""
    figure = Figure((10, 5.2), layout="constrained")
    axes = figure.add_subplot()
    scan = heard["spectrum"]
    is_planar = scan["elevation_deg"] is not None
    if is_planar:
        points = axes.scatter(scan["angle_deg"], scan["elevation_deg"], c=scan["level_db"], vmin=-40, s=30)
        figure.colorbar(points, ax=axes, label=f"{scan['kind']} (dB)")
        axes.set(xlabel="azimuth (°)", ylabel="elevation (°)")
    else:
        axes.plot(scan["angle_deg"], scan["level_db"], ".-", color=BLUE, markersize=3, label=scan["kind"])
        axes.set(xlabel="angle (°)", ylabel="level against the strongest (dB)")
    for place, source in enumerate(heard["sources"], 1):
        x, y = np.append(source["angle_deg"], source["level_db"])[:2]
        across, up = np.append(source["angle_error_deg"], source["level_error_db"])[:2]
        axes.errorbar(x, y, up, across, "o", color=RED, label="source, ±1 σ" if place == 1 else None)
        axes.annotate(str(place), (x, y), (6, 6), textcoords="offset points", color=RED)
        for index, other in enumerate(source["ambiguous_deg"]):
            label = f"grating ambiguity of {place}" if index == 0 else None
            axes.plot(*np.append(other, y)[:2], "o", color=RED, fillstyle="none", label=label)
    axes.margins(y=0.08)
    axes.grid(alpha=0.25)
    if heard["sources"]:
        legend_above(axes)
    else:
        axes.set_title("no source is heard")
    return figure
