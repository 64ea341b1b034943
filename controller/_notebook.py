"""Pictures for a notebook or a script."""

import io
from typing import Any

from matplotlib.figure import Figure

from beamctl.core import Array, InputError, Result, Uncertainty

from ._output.plots import draw_result
from ._sampling import sampled


class _Shown(Figure):
    """A notebook shows it whether or not pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        data = io.BytesIO()
        self.savefig(data, format="png")
        return data.getvalue()


def plot(
    result: Result | dict[str, Any], array: Array | None = None, uncertainty: Uncertainty | None = None
) -> Any:
    """A matplotlib figure of a result's pattern, its certified range and its mask.

    Args:
        result: From `synthesise` or `certify`; or from a client's `preview(pattern=True)`, or its `view`.
        array: The array, for a result of the first kind.
        uncertainty: The bounds on its errors, likewise.
    """
    if isinstance(result, Result):
        if array is None or (uncertainty is None and result.certificate.covers):
            raise InputError("to plot this result, give the array and the uncertainty that it was made with")
        beam = result.to_dict()
        pattern = sampled(result, array, uncertainty or Uncertainty())
    else:
        beam = result.get("deployment") or result
        pattern = result.get("pattern") or {}
    if not pattern:
        raise InputError('this reply has no pattern; use preview(pattern=True), or call("view")')
    return draw_result(_Shown(layout="constrained"), beam, pattern)
