"""A result in words: first the few lines that matter, and then what they rest on."""

from .._client.wire import Plain
from .text import Detail, Rows, angle, direction, gigahertz, labelled, listed, span

_LONGEST_CODES = 32
"""The codes of more elements do not fit on a line."""
_NO_BOUND_DB = 300


def share_of_arrays(probability: float | None) -> str:
    """For which arrays a level holds."""
    return "in the worst case" if probability is None else f"for {100 * probability:.6g} % of arrays"


def _verdict(result: Plain) -> str:
    """A deployment is judged by `valid` alone, and other results by `met`."""
    certificate = result["certificate"]
    if "id" in result:
        return "valid" if certificate["valid"] else "NOT VALID"
    if certificate.get("stale"):
        return "STALE"
    return "met" if certificate["met"] else "NOT MET"


def first_line(result: Plain) -> str:
    """The verdict, the two levels, and what limits them."""
    c = result["certificate"]
    certified = f"certified {c['peak_sidelobe_db']:.2f} dB"
    if c["peak_sidelobe_db"] >= _NO_BOUND_DB:
        certified = "no level is certified"
    elif c.get("measured"):
        certified += " as measured"
    elif c.get("probability"):
        certified += f" at {100 * c['probability']:.6g} %"
    lack = "" if c.get("complete") else "; incomplete"
    excess = "; over the envelope" if c["met"] and (c.get("envelope_excess_db") or 0) > 0 else ""
    return f"{_verdict(result)}: {certified}, expected {c['typical_sidelobe_db']:.1f} dB{excess}{lack}"


def result_lines(result: Plain) -> list[str]:
    """The first line, what to do next, and the beam. All else is a `Detail`."""
    codes = result["codes"]
    short = codes is not None and len(codes["phase"]) <= _LONGEST_CODES
    setting: Rows = [
        (f"{name} codes", " ".join(map(str, codes[name]))) for name in ("phase", "gain") if short
    ]
    setting += [("switched off", " ".join(map(str, codes["off"])) if short and codes["off"] else None)]
    setting += [("weights", None if short else "use --export or --json to get them")]
    rest = labelled(level_rows(result) + detail_rows(result) + basis_rows(result) + setting)
    return [first_line(result), *labelled(summary_rows(result)), *map(Detail, ["", *rest])]


def summary_rows(result: Plain) -> Rows:
    """What the first line leaves open, and the request."""
    c = result["certificate"]
    step = c.get("to_complete") or "prove it again, to see what it lacks"
    return [
        ("why", _why(result)),
        ("next", _step_after_measuring(result)),
        ("to complete it", None if c.get("complete") else step),
        ("beam", _asked(c, result.get("request") or {})),
        *_shape_rows(c),
        *listed("notch", map(_notch, result.get("nulls", []))),
        *listed("note", result.get("notes", [])),
    ]


def _why(result: Plain) -> str | None:
    """For a verdict that is not good."""
    c = result["certificate"]
    if "id" in result and not c["valid"] and (c["met"] or c.get("stale")):
        return str(c.get("invalid_reason"))
    if c.get("stale"):
        return str(c["stale_reason"])
    if c["met"]:
        return None
    if c["peak_sidelobe_db"] >= _NO_BOUND_DB:
        return "errors could cancel the beam"
    if c["margin_db"] < 0:
        return f"it is {-c['margin_db']:.2f} dB over its limit at {direction(c['worst_angle_deg'])}"
    is_taper = c.get("max_taper_db") is not None and c["taper_db"] > c["max_taper_db"] + 1e-6
    return f"the {'taper' if is_taper else 'pointing loss'} is over its limit"


def _step_after_measuring(result: Plain) -> str | None:
    """For a deployed beam that is over its mask as measured. `refine` gives a step of its own, in a note."""
    c = result["certificate"]
    if (
        "id" in result
        and c.get("measured")
        and c["margin_db"] < 0
        and not c["stale"]
        and not result.get("notes")
    ):
        return "`beamctl refine` may lower it; or deploy with a higher mask"
    return None


def level_rows(result: Plain) -> Rows:
    """The figures behind the first line."""
    c = result["certificate"]
    margin = f"{c['margin_db']:+.2f} dB at {direction(c['worst_angle_deg'])}"
    return [
        ("margin", margin if c["peak_sidelobe_db"] < _NO_BOUND_DB else None),
        ("peak sidelobe", _levels(c)),
        ("expected", _expected(c, result.get("gap_db") or {})),
        ("main beam", _main_beam(c)),
    ]


def beam_words(c: Plain) -> str:
    """Where a beam points, or what it covers; from a certificate, or a row of the history or the table."""
    if c.get("cover"):
        return " and ".join(_sector(cover) for cover in c["cover"])
    if c.get("shape") != "difference":
        return direction(c["steer_deg"])
    return f"difference{' in elevation' * (c['plane'] == 'elevation')}, null at {direction(c['steer_deg'])}"


def _asked(c: Plain, request: Plain) -> str:
    what = beam_words(c)
    mask = f"mask {c['sidelobe_db']:g} dB"
    if request.get("taper") or request.get("weights"):
        what += f", {request['taper']} taper" if request.get("taper") else ", your weights"
    if envelope := c.get("envelope"):
        (first_deg, first), *_, (last_deg, last) = envelope["points"]
        unit = {"db": "dB", "dbi": "dBi"}[envelope["unit"]]
        where = " off the beam" if envelope["angles"] == "off_beam" else ""
        mask = f"mask from {first:.4g} {unit} at {first_deg:g}° to {last:.4g} {unit} at {last_deg:g}°{where}"
    regions = (
        f"{r['level_db']:g} dB from {direction(r['from_deg'])} to {direction(r['to_deg'])}"
        for r in c["regions"]
    )
    return ", ".join([what, mask, *regions])


def _sector(cover: Plain) -> str:
    low = direction(cover["from_deg"])
    high = direction(cover["to_deg"])
    kind = (
        "cosecant squared" if cover["horizon_deg"] is not None else "sloped" if cover["slope_db"] else "flat"
    )
    return low if low == high else f"{kind} from {low} to {high}"


def _levels(c: Plain) -> str:
    if c["peak_sidelobe_db"] >= _NO_BOUND_DB:
        return "no bound, since errors could cancel the beam"
    if c.get("measured"):
        confidence = f"{100 * c['confidence']:g} % confidence"
        return f"{c['peak_sidelobe_db']:.2f} dB from a measurement of these codes, with {confidence}"
    words = f"{c['peak_sidelobe_db']:.2f} dB {share_of_arrays(c.get('probability'))}"
    if c.get("probability"):
        worst_db = c["worst_case_sidelobe_db"]
        return (
            f"{words}, {'no bound' if worst_db >= _NO_BOUND_DB else f'{worst_db:.1f} dB'} in the worst case"
        )
    if c.get("probable_share"):
        probable = f"{c['probable_sidelobe_db']:.1f} dB {share_of_arrays(c['probable_share'])}"
        return f"{words}, {probable}" + (
            " with independent errors" if c["probable_sidelobe_db"] != c["peak_sidelobe_db"] else ""
        )
    return words


def _expected(c: Plain, gap_db: dict[str, float]) -> str:
    causes = ", ".join(f"{size_db:.1f} dB for {cause}" for cause, size_db in gap_db.items())
    return f"{c['typical_sidelobe_db']:.1f} dB" + (
        f"; the certified level allows a further {causes}" if causes else ""
    )


def _shape_rows(c: Plain) -> Rows:
    if c.get("cover"):
        pairs = zip(c["ripple_db"], c["cover"], strict=True)
        return [
            ("ripple", ", ".join(f"{db:.2f} dB (limit {cover['ripple_db']:g} dB)" for db, cover in pairs))
        ]
    if c.get("null_depth_db") is None:
        return []
    return [
        (
            "null",
            f"{c['null_depth_db']:.1f} dB or deeper; it can move by {c['null_shift_deg']:.2f}° at the most",
        )
    ]


def _notch(notch: Plain) -> str:
    if notch["depth_db"] is None:
        return f"at {angle(notch['angle_deg'])}, on the model alone"
    limit = " or deeper" if notch["is_floor"] else ""
    return (
        f"at {angle(notch['angle_deg'])}, {notch['depth_db']:.0f} dB{limit} when it was measured; not proven"
    )


def _main_beam(c: Plain) -> str | None:
    """A record of a release that lacked these figures has none."""
    if c.get("peak_deg") is None:
        return None
    widths = c["beamwidth_deg"] if isinstance(c["beamwidth_deg"], list | tuple) else [c["beamwidth_deg"]]
    peaks = " and ".join(map(angle, c.get("peaks_deg") or [c["peak_deg"]]))
    directivity = "" if c["directivity_dbi"] is None else f"; directivity {c['directivity_dbi']:.2f} dBi"
    return f"peak at {peaks}; beamwidth {' by '.join(f'{width:.2f}°' for width in widths)}{directivity}"


def detail_rows(result: Plain) -> Rows:
    """The further figures."""
    c = result["certificate"]
    is_new = result["certificate"].get("peak_deg") is not None
    limit = "" if c.get("pointing_limit_db") is None else f" (limit {c['pointing_limit_db']:g} dB)"
    lobes = [cover["lobe_deg"] for cover in c.get("cover", ())] or [c["mainlobe_deg"]]
    return [
        (
            "deployment",
            f"{result['id']} by {result['operator']}, {result['outcome']}" if "id" in result else None,
        ),
        (
            "as measured" if c.get("measured") else "with no errors",
            f"{c['modelled_sidelobe_db']:.1f} dB" if is_new else None,
        ),
        ("prospects", (result.get("prospects") or {}).get("message")),
        ("main lobe", " and ".join(dict.fromkeys(map(span, lobes)))),
        ("sector", span(c["sector_deg"])),
        ("band", c["band_hz"] and f"{c['band_hz'][0] / 1e9:.6g} to {gigahertz(c['band_hz'][1])}"),
        ("pointing loss", f"{c['pointing_loss_db']:.2f} dB{limit}" if is_new else None),
        ("white-noise gain", f"{c['wng_db']:.2f} dB, {c['gain_loss_db']:.2f} dB under matched weights"),
        (
            "EIRP loss",
            f"{max(c['eirp_loss_db'], 0):.2f} dB under every element at full power" if is_new else None,
        ),
        (
            "taper",
            None
            if c.get("max_taper_db") is None
            else f"{c['taper_db']:.2f} dB (limit {c['max_taper_db']:g} dB)",
        ),
        ("confidence", c["confidence"] and f"{100 * c['confidence']:g} %"),
    ]


def basis_rows(result: Plain) -> Rows:
    """What the certificate rests on."""
    c = result["certificate"]
    return [
        *listed("covers", c["covers"] or ["an array with no errors at all"]),
        *listed("assumes", c["assumes"]),
        *listed("not covered", c["not_covered"]),
    ]
