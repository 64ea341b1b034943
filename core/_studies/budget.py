"""How good the hardware must be for a mask."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

from .._errors import InputError
from .._geometry.array import Array
from .._model.uncertainty import NO_ERRORS, Uncertainty
from .._request.beam import Beam
from .._request.states import States
from .._synthesis.attempt import attempt
from .._synthesis.compile import Request, compile_problem, resolve
from .._synthesis.sequence import lowest_for_best, search
from .._units import Progress, no_progress
from .allowances import Allowance, Hardware, allowances_of

LOOSER = 1.2
_OCTAVES = 7.0
_BISECTIONS = 8
"""A tolerance is looked for within this many factors of two of its start, and found to 4 %."""


@dataclass(frozen=True)
class BudgetItem:
    """One figure of the hardware.

    Args:
        key: Its section and key in the configuration, which gives its unit.
        stated: Its value now; None if it has none.
        cost_db: By how much the lowest level would fall without it, in dB; None if it has no value.
        alone: The loosest value that meets the mask while all others stay; None if no value does.
        together: The same, while all others have their `together` values; None if no such set was found.
    """

    key: str
    stated: float | None
    cost_db: float | None
    alone: float | None
    together: float | None


@dataclass(frozen=True)
class Budget:
    """What each error costs, and how small it has to be. A value 20 % looser, or one bit less, fails.

    Args:
        sidelobe_db: The mask's general level, in dB.
        probability: The beam's; None for the worst case.
        met: Whether the hardware meets the mask as it is.
        lowest_db: The lowest general level that it can reach, in dB.
        error_free_db: The same with no errors and no quantisation.
        items: One for each figure.
    """

    sidelobe_db: float
    probability: float | None
    met: bool
    lowest_db: float
    error_free_db: float
    items: tuple[BudgetItem, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON or msgpack."""
        return asdict(self)


def budget(
    array: Array,
    beam: Beam,
    uncertainty: Uncertainty = NO_ERRORS,
    states: States | None = None,
    *,
    progress: Progress = no_progress,
) -> Budget:
    """The error budget of a beam. Each tolerance in it has been put to `synthesise`, and so has a looser one.

    Args:
        array: The array.
        beam: The mask, with a level.
        uncertainty: The errors as they are stated now. The `together` values keep about their proportions.
        states: The device's states. With none, the `together` values include a resolution that would do.
        progress: Told of each step.
    """
    if isinstance(beam.sidelobe_db, str):
        raise InputError('a budget is for a level; give sidelobe_db as a number, not "best"')
    now = Hardware(uncertainty, states)
    study = _Study(array, beam, now, allowances_of(now), progress)
    lowest_db = study.lowest_db(now)
    together = study.together()
    items = []
    continuous_db = lowest_db if states is None else study.lowest_db(replace(now, states=None))
    for each in study.allowances:
        study.step = each.key
        # Codes are partly luck, which would hide what a small error costs.
        base_db, base = (lowest_db, now) if each.is_step else (continuous_db, replace(now, states=None))
        cost_db = round(max(base_db - study.lowest_db(each.without(base)), 0.0), 2) if each.stated else None
        alone = study.alone(each) if each.stated or not each.is_step else None
        items.append(
            BudgetItem(each.key, each.start if each.stated else None, cost_db, alone, together.get(each))
        )
    error_free_db = study.lowest_db(Hardware(NO_ERRORS, None))
    return Budget(beam.sidelobe_db, beam.probability, study.meets({}), lowest_db, error_free_db, tuple(items))


class _Study:
    def __init__(
        self, array: Array, beam: Beam, now: Hardware, allowances: list[Allowance], progress: Progress
    ) -> None:
        self._array = array
        self._beam = beam
        self._now = now
        self.allowances = allowances
        self.step = "all tolerances together"
        self._progress: Progress = lambda step, share: progress(self.step, None)
        self._tried = cache(self._try)

    def lowest_db(self, hardware: Hardware) -> float:
        """The level that "best" gives, or 0 if there is none."""
        found = lowest_for_best(self._request(replace(self._beam, sidelobe_db="best"), hardware), None)
        return found.level_db if found else 0.0

    def _request(self, beam: Beam, hardware: Hardware) -> Request:
        return resolve(self._array, beam, hardware.uncertainty, hardware.states, self._progress)

    def meets(self, values: Mapping[Allowance, float], at_once: bool = False) -> bool:
        """Whether `synthesise` meets the mask; or `at_once`, whether its direct attempt does."""
        return self._tried(tuple(values.items()), at_once)

    def _try(self, values: tuple[tuple[Allowance, float], ...], at_once: bool) -> bool:
        hardware = self._now
        for allowance, value in values:
            hardware = allowance.put(hardware, value)
        request = self._request(self._beam, hardware)
        problem = compile_problem(request)
        return (attempt(problem) if at_once else search(request, problem, None)[0]) is not None

    def alone(self, allowance: Allowance) -> float | None:
        return self._loosest([allowance]).get(allowance)

    def together(self) -> dict[Allowance, float]:
        return self._loosest(self.allowances)

    def _loosest(self, free: list[Allowance]) -> dict[Allowance, float]:
        """All by one factor first, by the quick test; and then each by itself, until none can go further."""

        def at(octaves: float) -> dict[Allowance, float]:
            return {each: each.scaled(each.start, 2**octaves) for each in free}

        low = -_OCTAVES
        high = _OCTAVES
        if not self.meets(at(low)):
            return {}
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.meets(at(middle), at_once=True):
                low = middle
            else:
                high = middle
        values = at(low)
        moved = True
        while moved:
            moved = False
            for each in free:
                looser = values | {each: each.scaled(values[each], LOOSER)}
                if looser != values and self.meets(looser):
                    values = looser
                    moved = True
        return values
