"""The beam file: a result with all that its proof needs, so that it can be proven again anywhere."""

import json
import re
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from beamctl.calibration import Calibration, calibration_from_json, calibration_to_json, read_text
from beamctl.core import Array, Certificate, InputError, Tolerance, Uncertainty, certify

from ._client.wire import Plain
from ._loop.planner import Planner
from ._loop.setup import Setup
from ._loop.values import Plan, timestamp
from ._schema.sections import BeamKeys, CalibrationKeys, MonitorKeys

FORMAT = "beamctl-beam"
VERSION = 2
"""It adds measured certificates. Any other is written as version 1, which every release reads."""
EMBEDDED = '<script type="application/json" id="beamctl-beam">'
"""What comes before the beam file in a report's page."""
_MAX_BYTES = 400_000_000
_ROUNDING_DB = 0.02
"""Another machine's arithmetic, or a pattern that was stored in single precision, changes a level by less."""
_PLANAR_PROOF_DB = 0.03
"""In two angles, the proofs of two releases may stop this far apart above the true level."""
_LEVELS = (
    "peak_sidelobe_db",
    "worst_case_sidelobe_db",
    "probable_sidelobe_db",
    "null_depth_db",
    "ripple_db",
    "null_shift_deg",
    "gain_loss_db",
    "eirp_loss_db",
)
"""The file may claim no less of these than is proven."""
_FIGURES = (
    "peak_deg",
    "peaks_deg",
    "beamwidth_deg",
    "directivity_dbi",
    "wng_db",
    "worst_gain_loss_db",
    "typical_sidelobe_db",
    "modelled_sidelobe_db",
    "pointing_loss_db",
    "taper_db",
)
_FIGURE_ROUNDING = 0.1
"""In dB or degrees. These are found by a search, which a later release may refine."""
_SAME = ("complete", "probability", "probable_share", "confidence", "frequency_hz", "sector_deg", "measured")
_LEVEL_AT_ANGLE = re.compile(r"[-+\d.]+ dB at [^°]*°")
_EARLIER_WORDS = {
    "it holds model error, or has too few runs to show that its errors are independent": (
        "averaging would not lower it, with so few elements or runs"
    ),
    "and the source is in the far field": "and the beam is used in the far field",
}
"""Stored files can have the first wording of an assumption, where the proof now gives the second."""
_LATER_STATEMENTS = ("the polarisation and the drive level", "state errors of", "leakage of idle elements")
_SHARED = TypeAdapter(tuple[Tolerance, ...])


def model_of(planner: Planner, plan: Plan) -> Plain:
    """The keys that turn a result into a beam file."""
    bare = Calibration(
        array=planner.nominal, method="none", name=planner.setup.name, nominal_states=planner.setup.states
    )
    stated = asdict(planner.setup.uncertainty)
    del stated["residual"]
    # The signal path holds the board's address, which is no business of whoever gets the file.
    calibration = planner.swept and replace(planner.swept, signal_path=None)
    model = {
        "array": json.loads(calibration_to_json(bare)),
        "uncertainty": stated,
        "calibration": json.loads(calibration_to_json(calibration)) if calibration else None,
    }
    return {
        "format": FORMAT,
        "version": VERSION if plan.evidence else 1,
        "exported": timestamp(),
        "model": model,
    }


@dataclass(frozen=True, eq=False)
class BeamFile:
    """What a file holds, the plan that it claims, and a planner on its own model."""

    content: Plain
    plan: Plan
    planner: Planner

    @cached_property
    def model(self) -> tuple[Array, Uncertainty]:
        """The array and its bounds. Those of a measured certificate are worked out anew from its points."""
        if self.plan.evidence is None:
            return self.planner.model(self.plan.certificate.band_hz)
        return self.planner.array, self.planner.bounds_from(self.plan.evidence, self.plan)


def read_beam_file(path: Path) -> BeamFile:
    """Refuse one that is damaged, or of a later release."""
    text = read_text(path, limit=_MAX_BYTES)
    if text.lstrip().startswith("<") and EMBEDDED in text:
        text = text.partition(EMBEDDED)[2].partition("</script>")[0]
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"{path}: not a beam file, or cut short") from None
    return beam_file_of(content, str(path))


def beam_file_of(content: Any, path: str) -> BeamFile:
    """The same from its content. `path` names it in a refusal."""
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path}: not a beam file; --export FILE.json writes one")
    if content.get("version") not in (1, VERSION):
        raise InputError(
            f"{path}: version {content.get('version')!r} is not known; a later beamctl may read it"
        )
    try:
        return BeamFile(content, Plan.from_dict(content), _planner(content["model"]))
    except KeyError as error:
        raise InputError(f"{path}: damaged: the key {error} is missing") from None
    except ValidationError as failure:
        first = failure.errors()[0]
        raise InputError(
            f"{path}: damaged: {first['loc'][0] if first['loc'] else 'a value'}: {first['msg']}"
        ) from None
    except (InputError, OverflowError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path}: damaged: {str(error).splitlines()[0]}") from None


def _planner(model: Plain) -> Planner:
    bare = calibration_from_json(json.dumps(model["array"]), "its array")
    found = model["calibration"] and calibration_from_json(
        json.dumps(model["calibration"]), "its calibration"
    )
    stated = Uncertainty(
        **model["uncertainty"] | {"shared": _SHARED.validate_python(model["uncertainty"]["shared"])}
    )
    keys = BeamKeys(), CalibrationKeys(), MonitorKeys()
    return Planner(Setup(bare.name, "none", bare.array, stated, bare.nominal_states, *keys, {}), found)


def checked(file: BeamFile) -> Plain:
    """The result with its certificate as it is proven now, `passed`, and the `problems` if it did not."""
    plan = file.plan
    claimed = file.plan.certificate
    beam = plan.beam_to_prove()
    try:
        array, stated = file.model
        result = certify(array, beam, plan.result.setting, stated, file.planner.states)
    except InputError as error:
        return plan.to_dict() | {"passed": False, "problems": [str(error)]}
    notes = [*reservations(file), *result.warnings]
    if "isolation_db" not in file.content["model"]["uncertainty"]:
        if claimed.complete and not result.certificate.complete:
            notes.append(f"an earlier release called it complete; {result.certificate.to_complete}")
        claimed = _with_later_statements(claimed, result.certificate)
    problems = _differences(claimed, result.certificate)
    if (result.codes is None) != (plan.result.codes is None):
        problems.insert(0, "the codes are missing")
    elif plan.result.weights.shape != result.weights.shape:
        problems.insert(0, "there are not as many weights as codes")
    elif len(wrong := np.flatnonzero(np.abs(result.weights - plan.result.weights) > 1e-9)):
        problems.insert(0, f"the codes of element {wrong[0] + 1} do not give its weight")
    if plan.evidence is not None:
        notes.append(
            f"the certificate is worked out from {len(plan.evidence.field.values)} points of "
            f"{plan.evidence.time[:19]} UTC"
        )
    elif file.content.get("measurement"):
        notes.append("the measured points in the file are a record, and are not checked")
    return replace(plan, result=result).to_dict() | {
        "passed": not problems,
        "problems": problems,
        "notes": notes,
    }


def _with_later_statements(claimed: Certificate, proven: Certificate) -> Certificate:
    """A file is not at fault for lacking what its release did not know of."""
    assumes, not_covered = (
        tuple(text for text in texts if text.startswith(_LATER_STATEMENTS))
        for texts in (proven.assumes, proven.not_covered)
    )
    return replace(
        claimed,
        assumes=claimed.assumes + assumes,
        not_covered=claimed.not_covered + not_covered,
        complete=claimed.complete and not not_covered,
    )


def _differences(claimed: Certificate, proven: Certificate) -> list[str]:
    problems = [] if proven.met else [f"the mask is not met; the margin is {proven.margin_db:+.2f} dB"]

    def differ(name: str) -> str:
        return f"{name} is {getattr(claimed, name)} in the file, but proves to be {getattr(proven, name)}"

    rounding_db = _ROUNDING_DB + _PLANAR_PROOF_DB * np.ndim(proven.steer_deg)
    for name in _LEVELS:
        said, true = (np.array(getattr(each, name), dtype=float) for each in (claimed, proven))
        # The level that was not asked for is proven more roughly.
        room = rounding_db + 0.1 * name.startswith(("worst_case", "probable"))
        if said.shape != true.shape or (np.isnan(said) != np.isnan(true)).any() or (true > said + room).any():
            problems.append(differ(name))
    for name in _FIGURES:
        said, true = (np.array(getattr(each, name), dtype=float) for each in (claimed, proven))
        # Of two peaks that are equally high, either may be found.
        is_tied = name == "peak_deg" and (proven.cover or proven.peaks_deg)
        if not (is_tied or (said.shape == true.shape and np.allclose(said, true, 0, _FIGURE_ROUNDING, True))):
            problems.append(differ(name))
    # A file of a release that lacked this figure claims nothing of it.
    said_db = claimed.envelope_excess_db
    true_db = proven.envelope_excess_db
    if said_db is not None and (true_db is None or true_db > said_db + _FIGURE_ROUNDING):
        problems.append(differ("envelope_excess_db"))
    if not claimed.margin_db <= proven.margin_db + rounding_db:
        problems.append(differ("margin_db"))
    problems += [differ(name) for name in _SAME if getattr(claimed, name) != getattr(proven, name)]
    problems += [
        f"covers claims what is not proven: {text}" for text in _missing(claimed.covers, proven.covers)
    ]
    for name in ("assumes", "not_covered"):
        problems += [
            f"{name} leaves out: {text}" for text in _missing(getattr(proven, name), getattr(claimed, name))
        ]
    if proven.hidden_lobe_db is not None and claimed.hidden_lobe_db is None:
        problems.append(differ("hidden_lobe_db"))
    return problems


def _missing(sentences: tuple[str, ...], among: tuple[str, ...]) -> list[str]:
    known = set(map(_comparable, among))
    return [text for text in sentences if _comparable(text) not in known]


def _comparable(sentence: str) -> str:
    """The level and angle of a hidden lobe are found by a search, so they need not repeat."""
    for earlier, present in _EARLIER_WORDS.items():
        sentence = sentence.replace(earlier, present)
    return _LEVEL_AT_ANGLE.sub("", sentence)


def reservations(file: BeamFile) -> list[str]:
    """What the file itself records against its certificate: a daemon's doubt, or a failed measurement."""
    content = file.content
    certificate = content["certificate"]
    found = []
    if certificate.get("stale") or certificate.get("stale_reason"):
        found.append(f"it was stale when it was exported: {certificate.get('stale_reason')}")
    elif "id" in content and not certificate.get("valid"):
        found.append(f"it was not valid when it was exported: {certificate.get('invalid_reason')}")
    if (measured := content.get("measurement")) and not _has_passed(measured):
        found.append("the measured pattern is beyond it")
    return found


def _has_passed(measured: Plain) -> bool:
    try:
        is_beyond = (
            measured["points_beyond"] or any(measured["points"]["beyond"]) or measured["margin_db"] < 0
        )
        return bool(measured["passed"] and not is_beyond)
    except (KeyError, TypeError):
        return False
