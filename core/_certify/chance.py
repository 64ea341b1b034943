"""What a certificate with a probability takes on trust, in words."""

from .._model.averaging import hides_shared_errors
from .._model.response import Model


def chance_statements(model: Model) -> list[str]:
    """None for the worst case."""
    found = model.averaging
    stated = model.uncertainty
    words = []
    if found is None:
        return []
    for layer in found.layers:
        kinds = "gain, phase and position" if found.positions and not layer.groups else "gain and phase"
        whose = f"each of the {len(layer.groups)} groups" if layer.groups else "each element"
        law = "uniform within their bounds" + ", or normal if given as rms" * layer.is_normal
        words.append(f"the stated {kinds} errors of {whose} are independent, and {law}")
    if found.layers and not stated.shared:
        words.append("no stated error is shared by the elements of a chip, a receiver or a row")
    if found.cut_off is not None:
        words.append(
            f"an rms error that does not average out is normal, and within {found.cut_off:.1f} times its rms"
        )
    if hides_shared_errors(stated):
        words.append(
            "elements share chips or receivers, so their tolerances stay at the worst case until "
            "[[uncertainty.shared]] says how much of them is shared"
        )
    if found.calibration and stated.residual.deviation is not None:
        words.append(
            "the scan's errors are normal, and as large and as alike as they were at the angles left out; "
            "elements drift independently unless they share a chip"
        )
    elif found.calibration:
        words.append(
            "the calibration's errors are normal, with the covariance that was measured; what the elements "
            "share is one pattern, and they drift independently unless they share a chip"
        )
    elif stated.residual.epsilon is not None:
        why = "it holds model error, or has too few runs to show that its errors are independent"
        if stated.residual.scatter is not None or stated.residual.deviation is not None:
            why = "averaging would not lower it, with so few elements or runs"
        words.append(f"the calibration's bound stays at the worst case: {why}")
    if model.probability and found.probability < model.probability:
        words.append(
            f"the probability is {found.probability:g}, not {model.probability:g} as asked, since the "
            "calibration has no more confidence; calibrate with more runs, or a higher confidence"
        )
    rest = "all other errors" if found.layers or found.calibration else "no error averages out here, so all"
    return [*words, f"{rest} are taken at their worst"]
