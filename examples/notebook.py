"""Certified weights with no daemon."""

from beamctl.core import Beam, States, Uncertainty, line_array, synthesise

array = line_array(16, spacing_wavelengths=0.5)
errors = Uncertainty(gain_db=0.1, phase_deg=1.0)
result = synthesise(array, Beam(steer_deg=20, sidelobe_db=-25), errors, States.uniform(6, 0.5))
print("met:", result.certificate.met, result.codes)
