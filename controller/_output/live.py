"""Sources and tracks, in words."""

from .._client.wire import Plain
from .certificate import result_lines
from .text import angle, labelled, listed, table


def source_lines(heard: Plain) -> list[str]:
    """The strongest first."""
    notes = list(heard["notes"])
    if not heard["sources"]:
        return ["no source is heard", *labelled(listed("note", notes))]
    rows = (
        [
            place,
            angle(source["angle_deg"]),
            _plus_minus(source["angle_error_deg"]),
            f"{source['level_db']:.1f} dB",
            f"±{source['level_error_db']:.1f} dB",
            _remarks(source),
        ]
        for place, source in enumerate(heard["sources"], 1)
    )
    notes.append(f"a source under {heard['floor_db']:.0f} dB may have been missed")
    return [
        *table(["source", "direction", "1 σ", "level", "1 σ", ""], rows),
        *labelled(listed("note", notes)),
    ]


def _plus_minus(error_deg: float | list[float]) -> str:
    errors = error_deg if isinstance(error_deg, list | tuple) else [error_deg]
    return ", ".join(f"±{error:.2f}°" for error in errors)


def _remarks(source: Plain) -> str:
    remarks = []
    if source["coherent_with"]:
        remarks.append(f"an echo of source {source['coherent_with']}")
    if source["ambiguous_deg"]:
        remarks.append(f"grating ambiguity: or {', or '.join(map(angle, source['ambiguous_deg']))}")
    return "; ".join(remarks)


def track_lines(outcome: Plain) -> list[str]:
    """What became of its steps, and the beam that it ended on."""
    lines = ["{written} of {steps} steps written, {held} held and {skipped} skipped".format(**outcome)]
    if outcome["deployment"] is None:
        return lines
    median_ms = 1e3 * outcome["late_median_s"]
    lines.append(f"late by {median_ms:.1f} ms at the median, and {1e3 * outcome['late_99_s']:.1f} ms at 99 %")
    return [*lines, *result_lines(outcome["deployment"])]
