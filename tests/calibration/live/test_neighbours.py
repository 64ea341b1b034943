"""The codes that a refinement may try."""

import pytest

from beamctl.calibration._live.neighbours import Neighbours
from beamctl.core import Codes, States


@pytest.mark.parametrize("strongest", range(12))
def test_the_gains_tried_reach_a_limit_on_the_taper_exactly_and_never_pass_it(strongest):
    weakest = strongest + 48
    codes = Codes((0, 0), (strongest + 1, weakest - 1))
    aim = Codes((0, 0), (strongest, weakest - 1))
    tried = Neighbours.of(States.uniform(7, 0.25), codes, aim, max_taper_db=12).gain_codes
    assert (tried.min(), tried.max()) == (strongest, weakest)
