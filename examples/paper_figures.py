"""Redraw the figures of Zhang, He and Zhang's robust C²-WORD paper, as paper-figures.png."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from beamctl.core import (
    Array,
    Beam,
    ElementPattern,
    Region,
    Uncertainty,
    arc_array,
    c2word_step,
    line_array,
    pattern,
    synthesise,
)

ANGLES = np.linspace(-90, 90, 1801)
UNEVEN = Array([0, 0.45, 1, 1.55, 2.1, 2.6, 3.05, 3.65, 4.1, 4.55, 5.05, 5.5])
# The paper does not give the arc's element pattern; a cardioid stands in.
ARC = arc_array(16, 3.581, 60, pattern=ElementPattern.named("cardioid"))
NOTCHED = Beam(steer_deg=-30, sidelobe_db=-22, regions=(Region(40, 60, -27),))
CASES = {
    "16 elements, ε = 0.1": (line_array(16), Beam(steer_deg=-30, sidelobe_db=-25), Uncertainty(epsilon=0.1)),
    "Arc, gain and phase errors": (ARC, Beam(), Uncertainty(gain=(0.98, 1.02), phase_deg=2)),
    "Position errors": (UNEVEN, Beam(steer_deg=-20), Uncertainty(position_wavelengths=0.005)),
    "Coupling, with a notch": (line_array(20), NOTCHED, Uncertainty(coupling_db=-35)),
}


def draw(axes, title, array, beam, weights, uncertainty):
    levels = pattern(array, beam, weights, uncertainty, angle_deg=ANGLES)
    axes.fill_between(ANGLES, levels.lower_db, levels.upper_db, alpha=0.25, label="worst-case band")
    axes.plot(ANGLES, levels.nominal_db, linewidth=1, label="nominal")
    axes.plot(ANGLES, levels.mask_db, "r", label="mask")
    axes.set(title=title, xlim=(-90, 90), ylim=(-50, 2), xlabel="angle (°)", ylabel="level (dB)")


figure = Figure((14, 7.5), layout="constrained")
step_axes, *panels, convergence = figure.subplots(2, 3).ravel()

main = UNEVEN.response(-30)
stepped, beta = c2word_step(main.conj(), main, UNEVEN.response(40), 10 ** (-25 / 20), 0.16, 0.16)
draw(
    step_axes,
    f"One step at 40°, β = {abs(beta):.3f}",
    UNEVEN,
    Beam(steer_deg=-30),
    stepped,
    Uncertainty(epsilon=0.16),
)
step_axes.plot(40, -25, "ro")
step_axes.legend(loc="upper right")

for axes, (title, (array, beam, uncertainty)) in zip(panels, CASES.items(), strict=True):
    result = synthesise(array, replace(beam, method="c2word"), uncertainty)
    draw(
        axes,
        title,
        array,
        replace(beam, mainlobe_deg=result.certificate.mainlobe_deg),
        result.weights,
        uncertainty,
    )
    convergence.plot(result.convergence_db, label=title)
    print(title, "met:", result.certificate.met)

convergence.set(title="Convergence", xlabel="step", ylabel="excess over the mask (dB)")
convergence.legend()
figure.savefig("paper-figures.png", dpi=100)
