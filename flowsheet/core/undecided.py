"""Finding out whether a quantity in K or bar is a point on its scale or a difference.

That decides if `5 degC` beside it is 278.15 K or 5 K. Let a point count 1 and a difference 0. Then both sides of an
equation count the same, and a sum that stands alone counts at least 0. So `rise = hot.T - cold.T` proves that `rise`
is a difference. Only such a proof changes how a number is read. What is merely likely, as that 350 K is a temperature,
only spares the user a warning.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from flowsheet.core.errors import InputError, Place
from flowsheet.core.measures import PRESSURE, TEMPERATURE, Dimension, Measure
from flowsheet.core.scales import ADVICE, Tally, ambiguous

Counts = frozenset[float]
POINT, STEP, EITHER = Counts({1}), Counts({0}), Counts({0, 1})
LEAST_LIKELY_TEMPERATURE = 200.0  # K; less is likelier to be a difference

_MOST_PARTS = 12  # a longer sum is not looked into
_DECLARE = "Declare the quantity in degC, barg or bara if it is a point, and in delta_degC or delta_bar if not."


def has_scales(dimension: Dimension) -> bool:
    return dimension in (TEMPERATURE, PRESSURE)


def likely_by_size(value: float, dimension: Dimension) -> Counts:
    """The size of a pressure says nothing."""
    if dimension != TEMPERATURE:
        return Counts()
    return POINT if value >= LEAST_LIKELY_TEMPERATURE else STEP


@dataclass(eq=False, slots=True)
class Undecided:
    """A quantity that may count 0 or 1. `likely` is empty while nothing speaks for either."""

    possible: Counts = EITHER
    likely: Counts = Counts()

    @staticmethod
    def of(measure: Measure) -> Undecided | None:
        """For a variable in `measure`, unless that leaves no doubt."""
        if measure.offset or measure.is_difference or not has_scales(measure.dimension):
            return None
        return Undecided(POINT if measure.is_absolute else EITHER)

    @property
    def expected(self) -> Counts:
        return self.possible if len(self.possible) == 1 else self.likely


@dataclass(frozen=True, slots=True)
class OpenTally:
    """The Tally of a sum that holds undecided quantities. Each of those comes with its sign."""

    undecided: tuple[tuple[Undecided, int], ...] = ()
    variables: int = 0  # that are points
    numbers: tuple[int, ...] = ()  # the sign of each that is on a scale with its own zero
    zeros: float = 0.0  # of those numbers' scales, in SI

    @staticmethod
    def of(part: Tally | Undecided) -> OpenTally:
        if isinstance(part, Undecided):
            return OpenTally(((part, 1),))
        return OpenTally((), part.variables, (part.numbers,) if part.numbers else (), part.zeros)

    def __add__(self, other: OpenTally) -> OpenTally:
        undecided = self.undecided + other.undecided
        if len(undecided) > _MOST_PARTS:
            undecided = ((Undecided(Counts(range(-_MOST_PARTS, _MOST_PARTS))), 1),)
        numbers = (self.numbers + other.numbers)[:_MOST_PARTS]
        return OpenTally(undecided, self.variables + other.variables, numbers, self.zeros + other.zeros)

    def __neg__(self) -> OpenTally:
        undecided = tuple((part, -sign) for part, sign in self.undecided)
        return OpenTally(undecided, -self.variables, tuple(-sign for sign in self.numbers), -self.zeros)

    @property
    def is_lone(self) -> bool:
        return len(self.undecided) == 1 and not self.variables and not self.numbers

    def totals(self, counts: Callable[[Undecided], Counts], numbers: Counts = POINT) -> set[float]:
        """All that the sum may count, if each undecided part has its `counts`, and each number `numbers`."""
        parts = [(counts(part), sign) for part, sign in self.undecided] + [(numbers, sign) for sign in self.numbers]
        totals = {float(self.variables)}
        for choices, sign in parts:
            totals = {round(total + sign * count, 9) for total in totals for count in choices}
        return totals

    def possible(self, numbers: Counts = POINT) -> set[float]:
        return self.totals(lambda part: part.possible, numbers)

    def expected(self) -> set[float]:
        return self.totals(lambda part: part.expected)


@dataclass(frozen=True)
class Clue:
    """A sum, and what it must count. With no `usual` counts, it is one side of an equation less the other."""

    tally: OpenTally
    place: Place
    usual: Collection[float] = ()

    def allows(self, totals: set[float]) -> bool:
        return any(total >= 0 for total in totals) if self.usual else 0 in totals

    @property
    def has_step(self) -> bool:
        """Whether its one number in degC can only be a difference."""
        tally = self.tally
        return len(tally.numbers) == 1 and not self.allows(tally.possible()) and self.allows(tally.possible(STEP))

    def deduce(self) -> list[Undecided]:
        """Narrow what its parts may be, and are likely to be. Those that changed are returned."""
        changed = []
        for part, _ in self.tally.undecided:
            if part.possible != EITHER:
                continue
            fitting = Counts(count for count in EITHER if self.allows(self._totals(part, count, lambda p: p.possible)))
            if len(fitting) == 1:
                part.possible = fitting
                changed.append(part)
            elif not part.likely and self._balancing(part) == POINT:
                part.likely = POINT
                changed.append(part)
        return changed

    def _balancing(self, part: Undecided) -> Counts:
        """The counts of `part` with which the points cancel, if the others are what they are likely to be."""
        return Counts(count for count in EITHER if 0 in self._totals(part, count, lambda p: p.expected or p.possible))

    def _totals(self, part: Undecided, count: float, others: Callable[[Undecided], Counts]) -> set[float]:
        return self.tally.totals(lambda other: Counts({count}) if other is part else others(other), EITHER)

    def doubt(self) -> str:
        """The warning, if any, that taking its numbers in degC as points deserves. If they cannot be, an error."""
        tally = self.tally
        if self.has_step:
            cause = "the other equations show that the number in degC, degF or a gauge pressure is a difference here"
            raise InputError(cause, ADVICE, self.place)
        fits = self.allows(tally.possible())
        if not fits and len(tally.numbers) > 1:
            raise InputError(ambiguous().cause, ambiguous().advice, self.place)
        if (fits and not self.allows(tally.possible(STEP))) or tally.expected().intersection(self.usual or STEP):
            return ""
        cause = "a value in degC, degF or a gauge pressure meets a quantity that may be a difference"
        return (
            f"{self.place}: {cause}, and counts from absolute zero. Write it in K or bar, whichever it is. {_DECLARE}"
        )


@dataclass
class Evidence:
    """The clues in a model's equations. Once it is closed, expressions are judged by it and add nothing to it."""

    clues: list[Clue] = field(default_factory=list)
    is_closed: bool = False

    def weigh(self, clue: Clue, warn: Callable[[str], None]) -> bool:
        """Take note of a clue, and tell whether its number in degC is to be read as a difference."""
        has_step = clue.has_step
        if has_step:
            clue = Clue(OpenTally(clue.tally.undecided, clue.tally.variables), clue.place, clue.usual)
        if not self.is_closed:
            self.clues.append(clue)
            clue.deduce()
        elif clue.tally.numbers and (doubt := clue.doubt()):
            warn(doubt)
        return has_step

    def close(self, warn: Callable[[str], None]) -> None:
        """Draw every conclusion, and then judge the numbers that were taken as points."""
        about: dict[Undecided, list[Clue]] = {}
        for clue in self.clues:
            for part, _ in clue.tally.undecided:
                about.setdefault(part, []).append(clue)
        waiting = list(self.clues)
        while waiting:
            waiting += [clue for part in waiting.pop().deduce() for clue in about[part]]
        for clue in self.clues:
            if clue.tally.numbers and (doubt := clue.doubt()):
                warn(doubt)
        self.clues, self.is_closed = [], True


def doubt_of_zero(name: str, given: Measure | None, own: Measure) -> str:
    """A warning, if a quantity that may be a difference is given in a unit such as degC."""
    if not (given and given.offset and own.is_undecided):
        return ""
    reading = f"0 {given.text} is {own.show(given.offset)}"
    return f"{name} may be a difference, but is given in {given.text}, and so {reading}. {_DECLARE}"
