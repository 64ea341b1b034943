"""A beam as one HTML page that needs no other file. The beam file is inside it, so it can be checked."""

import base64
import io
import json
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from matplotlib.figure import Figure

from beamctl.core import InputError, from_pairs, to_db

from .._client.wire import Plain
from .._handover import EMBEDDED, BeamFile, checked, reservations
from .._loop.values import Plan
from .._sampling import sampled
from .certificate import basis_rows, detail_rows, first_line, level_rows, summary_rows
from .export import CONVENTION, code_columns
from .plots import calibration_figure, draw_result, measurement_figure
from .status import measurement_rows, report_rows
from .text import Rows, gigahertz

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; }
body { max-width: 980px; margin: 24px auto; padding: 0 16px; }
h2 { margin-top: 1.6em; border-bottom: 1px solid #d8dde3; font-size: 18px; }
img { width: 100%; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th { color: #667; font-weight: normal; text-align: left; white-space: nowrap; vertical-align: top; }
th, td { padding: 1px 18px 1px 0; }
td { overflow-wrap: anywhere; }
.codes { display: block; overflow-x: auto; }
.codes th, .codes td { text-align: right; overflow-wrap: normal; }
@media (max-width: 600px) { th { white-space: normal; } th, td { padding-right: 8px; } }
h1, p { overflow-wrap: anywhere; }
.good, .bad { padding: 8px 12px; border-radius: 6px; color: #fff; background: #1b7f4b; }
.bad { background: #c62828; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def checked_page(file: BeamFile) -> tuple[str, Plain]:
    """The page, and the check behind its banner."""
    check = checked(file)
    try:
        result = Plan.from_dict(check).result
        pattern = sampled(result, *file.model)
        # A proof on paper does not outweigh a daemon's doubt, or a measurement that failed.
        problems = check["problems"] + reservations(file)
        page = _page(file.content, check, problems, pattern, file.planner.report)
        return page, check | {"passed": not problems, "problems": problems}
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(
            f"the beam file is damaged: {'; '.join(check['problems']) or 'a part is missing'}"
        ) from None


def _page(
    content: Plain, check: Plain, problems: list[str], pattern: Plain, calibration: Plain | None
) -> str:
    measured = content.get("measurement")
    count = len(content["weights"])
    title = f"Beam report: {content['model']['array'].get('name') or f'{count} elements'}"
    frequency = check["certificate"]["frequency_hz"]
    about = f"{count} elements at {gigahertz(frequency or 0)}, exported {content['exported'][:19]} UTC."
    # Every figure is the one that was just proven. Only the daemon's verdict comes from the file.
    shown = check
    if not problems:
        shown = content | {
            "certificate": content["certificate"] | check["certificate"],
            "notes": check["notes"],
        }
    parts = [
        f"<h1>{escape(title)}</h1><p>{escape(about)}</p>",
        _banner(problems),
        _section(
            "Certificate",
            _rows([("verdict", first_line(shown)), *summary_rows(shown), *level_rows(shown)]),
            _image(draw_result(Figure(layout="constrained"), shown, pattern), "the pattern"),
        ),
        _section(
            "Measured pattern",
            *(
                [
                    "<p>This is the file's own record of the last measurement. It has not been checked.</p>",
                    _rows(measurement_rows(measured)),
                    _image(measurement_figure(measured), "the measured points"),
                ]
                if measured
                else ["<p>This beam has not been measured.</p>"]
            ),
        ),
        _section("What the certificate rests on", _rows(basis_rows(check))),
        _section("Further figures", _rows(detail_rows(shown))),
        _section("Calibration", *_calibration(calibration)),
        _section("Codes", f"<p>{escape(CONVENTION)}.</p>", _codes(content)),
        f"{EMBEDDED}{json.dumps(content).replace('<', chr(92) + 'u003c')}</script>",
    ]
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    head += f'<meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
    head += f"<style>{_STYLE}</style>"
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def _banner(problems: list[str]) -> str:
    if problems:
        return f'<p class="bad">Do not rely on this certificate: {escape("; ".join(problems))}.</p>'
    again = "To repeat that, give this file to <code>beamctl check</code>."
    return f'<p class="good">The certificate was proven again for this page. {again}</p>'


def _section(title: str, *parts: str) -> str:
    return f"<h2>{title}</h2>\n" + "\n".join(parts)


def _rows(rows: Rows) -> str:
    cells = (
        f"<tr><th>{escape(label)}</th><td>{escape(str(text))}</td></tr>"
        for label, text in rows
        if text is not None
    )
    return f"<table>{''.join(cells)}</table>"


def _image(figure: Figure, what: str) -> str:
    figure.savefig(data := io.BytesIO(), format="png", dpi=120)
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<img alt="A plot of {what}" src="{source}">'


def _calibration(report: Plain | None) -> list[str]:
    if report is None:
        return ["<p>The array has not been calibrated. The certificate rests on the stated errors alone.</p>"]
    rows = _rows([*report_rows(report), ("made", f"{report['created'][:19]} UTC")])
    return (
        [rows, _image(calibration_figure(report, None, None), "the errors")] if report["gain_db"] else [rows]
    )


def _codes(result: Plain) -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"

    weights = from_pairs(result["weights"])
    columns: dict[str, Sequence[object] | np.ndarray] = {
        "element": range(1, len(weights) + 1),
        "gain (dB)": [f"{level:.2f}" if level > -200 else "off" for level in to_db(weights)],
        "phase (°)": [f"{phase:.1f}" for phase in np.degrees(np.angle(weights))],
    }
    columns |= {name.replace("_", " "): values for name, values in code_columns(result).items()}
    body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
    return f'<table class="codes">{row("th", columns)}{body}</table>'
