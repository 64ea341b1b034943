"""One attempt at one mask: choose a main lobe, design, quantise, certify."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from ._beam import Beam
from ._c2word import Stepper
from ._certificate import issue_certificate, proof_tolerance_db
from ._grid import Grid
from ._mainlobe import half_widths, lobe_shape, trimmed, with_half_width
from ._mask import build_mask
from ._model import Model
from ._optimal import Solver
from ._quantise import candidates
from ._result import Result
from ._states import Codes, States
from ._units import Complexes, Progress


@dataclass(frozen=True, eq=False)
class Design:
    """Continuous weights that appear to meet a beam's mask, and the solver that can tighten them."""

    beam: Beam
    solver: Solver | Stepper
    weights: Complexes
    backoff_db: float
    slack_db: float

    def tightened(self, extra_db: float) -> Complexes | None:
        """Weights for a mask that much lower."""
        return self.solver.solve(self.backoff_db + extra_db, self.slack_db + extra_db / 10)


def design(model: Model, beam: Beam, progress: Progress) -> Design | None:
    """The optimal weights for a beam with a main lobe, or None."""
    solver = Solver(Grid(model, build_mask(model.array, beam)), progress)
    tolerance = proof_tolerance_db(model, beam)
    backoff, slack = 3.5 * tolerance, 2 * tolerance
    weights = solver.solve(backoff, slack)
    return None if weights is None else Design(beam, solver, weights, backoff, slack)


def designs(model: Model, beam: Beam, progress: Progress) -> Iterator[Design]:
    """Designs with ever wider main lobes, from the narrowest that does not squeeze the beam."""
    if beam.mainlobe_deg is not None:
        if found := design(model, beam, progress):
            yield found
        return
    widths = half_widths(model, beam)
    squeezed, tried = None, set()
    for width in widths:
        wider = with_half_width(model, beam, width)
        if wider.mainlobe_deg in tried:
            continue
        tried.add(wider.mainlobe_deg)
        found = design(model, wider, progress)
        if found is None:
            if width == widths[0] and not design(model, with_half_width(model, beam, widths[-1]), progress):
                return
            continue
        presses, doubled = lobe_shape(model, wider, found.weights)
        if doubled and squeezed:
            break
        squeezed = found if presses else None
        if not presses:
            yield found
        if doubled:
            return
    if squeezed:
        yield squeezed


def attempt(
    model: Model,
    beam: Beam,
    states: States | None,
    start: Complexes | None,
    thorough: bool,
    progress: Progress,
) -> Result | None:
    """A result that meets the beam's mask, or None."""
    for found in islice(designs(model, beam, progress), 2 if thorough else 1):
        if beam.method == "c2word":
            stepper = Stepper(found.solver.grid, start, progress)
            backoff, slack = found.backoff_db + 0.02, found.slack_db + 0.02
            weights = stepper.solve(backoff, slack)
            if weights is None:
                continue
            found = Design(found.beam, stepper, weights, backoff, slack)
        history = tuple(found.solver.history)
        result = _settle(model, found, states, beam.mainlobe_deg is None, thorough, progress)
        if result is not None:
            return replace(result, convergence_db=history)
    return None


def _settle(
    model: Model, found: Design, states: States | None, trim: bool, thorough: bool, progress: Progress
) -> Result | None:
    def judge(weights: Complexes, codes: Codes | None) -> Result:
        beam = trimmed(model, found.beam, weights) if trim else found.beam
        certificate = issue_certificate(model, beam, weights, progress)
        if not certificate.met:
            found.solver.grid.watch(certificate.worst_angle_deg)
        return Result(weights, codes, certificate)

    if states is not None:
        search = candidates(found.solver.grid, states, found.weights, found.tightened, thorough, progress)
        results = (judge(states.realise(codes), codes) for codes in islice(search, 6))
        return next((result for result in results if result.certificate.met), None)
    result, extra_db = judge(found.weights, None), 0.0
    # The solver can miss a peak between its nodes; the proof cannot.
    for miss in range(8):
        if result.certificate.met:
            break
        extra_db += miss * (0.001 - result.certificate.margin_db / 3)
        weights = found.tightened(min(extra_db, 3.0))
        if weights is None:
            break
        result = judge(weights, None)
    return result if result.certificate.met else None
