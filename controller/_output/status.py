"""The daemon's status, a calibration's report and a measured pattern, in words."""

import math
from collections.abc import Iterable

from .._client.wire import Plain
from .certificate import result_lines
from .text import Detail, Rows, angle, direction, gigahertz, labelled, listed, span

_PATTERNS = {
    "confirmed": "the configured one, confirmed",
    "shared": "learnt, one for all elements",
    "each element's own": "learnt, one for each element",
}


def status_lines(status: Plain) -> list[str]:
    """The deployed beam, then the state, then the rest."""
    calibration = status["calibration"]
    lock = status["lock"]
    deployment = status["deployment"]
    age_s = status.get("track_age_s")
    first: Rows = [
        ("state", status["state"]),
        ("fault", status["fault"]),
        ("stale", None if status["state"] == "stale" else status["stale_reason"]),
        ("monitor", status["monitor_problem"]),
        ("track", None if age_s is None else f"step {deployment['step']}, written {age_s:.1f} s ago"),
        ("nulling", status.get("nulling_s") and f"left on; it listens every {status['nulling_s']:g} s"),
        *listed("notes", status.get("notes", [])),
    ]
    made = (
        calibration and f"{calibration['id']}, {calibration['method']}, of {calibration['created'][:19]} UTC"
    )
    tuned = gigahertz(status["frequency_hz"])
    if calibration and (found := gigahertz(calibration["frequency_hz"] or status["frequency_hz"])) != tuned:
        tuned = f"{found}, where the source was found ({tuned} was expected)"
    rest: Rows = [
        (
            "array",
            f"{status['elements']} elements at {tuned}, {status['driver']} driver",
        ),
        ("calibration", made or "none"),
        (
            "calibrated at",
            ", ".join(map(gigahertz, status["calibrated_hz"])) if status["calibrated_hz"][1:] else None,
        ),
        ("lock", lock and f"{lock['operator']}, for {lock['remaining_s']:.0f} s more"),
        *listed(
            "jobs",
            (f"{job['job']} {job['command']}: {job['step'] or job['state']}" for job in status["jobs"]),
        ),
    ]
    beam = result_lines(deployment) if deployment else []
    return sorted([*beam, *labelled(first + rest)], key=lambda line: isinstance(line, Detail))


def probe_lines(found: Plain) -> list[str]:
    """What a probe found."""
    beam = "was off for {interrupted_s:.2f} s" if found["interrupted_s"] else "stayed on"
    lines = ["the errors are {bound_used:.2f} times their bound; the beam " + beam]
    if found.get("sidelobe_db") is not None:
        lines.append(
            "its gains have changed by {change_percent:.2f} % rms, "
            "which puts the sidelobes near {sidelobe_db:.1f} dB"
        )
    return [*(line.format(**found) for line in lines), *found.get("notes", [])]


def drift_lines(found: Plain) -> list[str]:
    """What the probes have seen."""
    seen = "no probes yet; set probe = true under [monitor], or run `beamctl probe`"
    supported = "not known until there are 10 probes"
    if found.get("probes"):
        hours = found["seen_over_s"] / 3600
        probes = f"{found['probes']} probes" if found["probes"] > 1 else "1 probe"
        seen = f"up to {found['seen_percent']:.2f} % rms in {probes}"
        seen += f", within {hours:.2g} h of a calibration"
        if found["supported_percent"] is not None:
            supported = (
                f"drift_percent = {found['supported_percent']:g} under [calibration], for {2 * hours:.2g} h"
            )
    allowed = found.get("allowed_percent")
    return labelled([("seen", seen), ("supported", supported), ("allowed now", allowed and f"{allowed:g} %")])


def error_left(report: Plain) -> str | None:
    """The bound on an element's rms error, as a gain error or as a phase error."""
    if report["residual_percent"] is None:
        return None
    share = report["residual_percent"] / 100
    return f"{20 * math.log10(1 + share):.2f} dB or {math.degrees(share):.2f}° rms"


def report_rows(report: Plain) -> Rows:
    """A calibration's report."""

    def figure(key: str, form: str) -> str | None:
        return None if report.get(key) is None else form.format(report[key])

    def largest(key: str) -> float:
        return float(
            max(abs(value) for number, value in enumerate(report[key], 1) if number not in report["dead"])
        )

    found = left = None
    if report["gain_db"] is not None:
        sureness = "assumed" if report.get("runs") == 1 else f"at {100 * report['confidence']:g} % confidence"
        found = f"gains up to ±{largest('gain_db'):.1f} dB, phases up to ±{largest('phase_deg'):.0f}°"
        left = f"{error_left(report)}, {sureness}"
    offsets = report["position_offsets_wavelengths"]
    states = figure("phase_rms_deg", "{:.1f}° rms from ideal") or (
        "measured" if report["measured_states"] else None
    )
    return [
        (
            "calibration",
            f"{report['method']}, {report['elements']} elements at {gigahertz(report['frequency_hz'])}",
        ),
        ("errors found", found),
        ("errors left", left),
        ("lowest sidelobes", report.get("best") and _best(report["best"])),
        ("dead elements", ", ".join(map(str, report["dead"])) or None),
        ("not measured", ", ".join(report["not_measured"]) or None),
        ("positions", offsets and f"up to {max(math.hypot(*each) for each in offsets):.3f} λ off"),
        ("worst coupling", figure("worst_coupling_db", "{:.1f} dB")),
        ("pairs unknown", report.get("unmeasured_pairs") or None),
        ("sector", report["sector_deg"] and span(report["sector_deg"])),
        ("element pattern", _PATTERNS.get(report.get("element_pattern", ""))),
        ("its level", f"within {report['level_db']:.1f} dB" if report.get("level_db", 0) >= 0.5 else None),
        (
            "source",
            "through cables" if report.get("conducted") else figure("source_distance_m", "{:g} m away"),
        ),
        ("echoes", _echoes(report)),
        ("pointing", figure("pointing_deg", "±{:.2f}°")),
        ("phase states", states),
        *listed("notes", report["notes"]),
    ]


def _echoes(report: Plain) -> str | None:
    measured_db = report.get("reflection_db")
    words = [] if measured_db is None else [f"up to {measured_db:g} dB, as a slide measured them"]
    if report.get("echo_leak_db"):
        words.append(f"{-report['echo_leak_db']:.0f} dB of them removed")
    return "; ".join(words) or None


def _best(best: Plain) -> str:
    if best["sidelobe_db"] is None:
        return f"none can be certified: {best['reason']}"
    certified = f"{best['sidelobe_db']:.1f} dB can be certified at {direction(best['steer_deg'])}"
    return f"{certified}, and {best['expected_db']:.1f} dB is then expected"


def report_lines(report: Plain) -> list[str]:
    """The same as lines."""
    return labelled(report_rows(report))


def measurement_rows(found: Plain) -> Rows:
    """A measured pattern against its certificate."""
    beam = found["beam"]
    every = len(found["points"]["level_db"])
    count = found.get("points_judged", every)
    notes = found["notes"] + (
        [f"{every - count} more points lie outside the sector"] if count < every else []
    )
    if not beam["met"]:
        notes.append("the certificate itself does not meet its mask")
    limits = "the prediction" if found["method"] == "sweep" else "the certificate"
    outcome = f"passed: all {count} points are within {limits}"
    if found["method"] == "sweep":
        notes.append("a swept beam's sidelobes are not the deployed beam's, and may be over its mask")
    elif (detectable_db := found.get("detectable_db", -math.inf)) > beam["peak_sidelobe_db"] + 1:
        notes.append(
            f"with this noise and these echoes, only a sidelobe over {detectable_db:.1f} dB would fail"
        )
    if not found["passed"]:
        outcome = (
            f"FAILED: {found['points_beyond']} of {count} points are beyond {limits}, by up to "
            f"{-found['margin_db']:.1f} dB at {direction(found['worst_angle_deg'])}"
        )
    sidelobe = None
    if found["sidelobe_db"] is not None:
        sidelobe = f"{found['sidelobe_db']:.1f} dB at {direction(found['sidelobe_deg'])}"
    certified = f"; certified {beam['peak_sidelobe_db']:.1f} dB" if found["method"] != "sweep" else ""
    return [
        (f"measurement {found['id']}", outcome),
        ("highest sidelobe", sidelobe and sidelobe + certified),
        ("peak", angle(found["peak_deg"])),
        ("beamwidth", found["beamwidth_deg"] and f"{angle(found['beamwidth_deg'])} at half power"),
        ("noise floor", f"{found['noise_floor_db']:.1f} dB"),
        *listed("notes", notes),
    ]


def measurement_lines(found: Plain) -> list[str]:
    """The same as lines."""
    return labelled(measurement_rows(found))


def read_lines(read: Iterable[str]) -> list[str]:
    """How some files were understood."""
    return labelled(listed("read", read))
