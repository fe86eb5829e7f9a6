"""Telling a point on a scale such as degC or barg from a difference, in a sum of temperatures or pressures."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flowsheet.core.errors import InputError
from flowsheet.core.measures import Measure

ADVICE = "Write a difference in a unit with no zero of its own, such as K, delta_degF, bar or psi."


@dataclass(frozen=True, slots=True)
class Tally:
    """What a sum holds, counting up for what is added and down for what is subtracted. Differences count nothing.

    A user's quantity in K or bar could be either, so a sum with one in it has no Tally: see undecided.py.
    """

    variables: int = 0  # that are points
    numbers: int = 0  # written on a scale with its own zero, which may be meant either way
    zeros: float = 0.0  # of those numbers' scales, in SI
    is_shifted: bool = False  # the user wrote something in it on such a scale
    is_bare: bool = False  # it holds nothing but such numbers

    @staticmethod
    def of_variable(measure: Measure) -> Tally | None:
        return DIFFERENCE if measure.is_difference else Tally(1, is_shifted=True) if measure.offset else None

    @staticmethod
    def of_number(measure: Measure) -> Tally | None:
        if not measure.offset:
            return Tally.of_variable(measure)
        return Tally(numbers=1, zeros=measure.offset, is_shifted=True, is_bare=True)

    def __add__(self, other: Tally) -> Tally:
        counts = self.variables + other.variables, self.numbers + other.numbers, self.zeros + other.zeros
        return Tally(*counts, self.is_shifted or other.is_shifted, self.is_bare and other.is_bare)

    def __neg__(self) -> Tally:
        return replace(self, variables=-self.variables, numbers=-self.numbers, zeros=-self.zeros)

    @property
    def points(self) -> int:
        return self.variables + self.numbers

    @property
    def is_clear(self) -> bool:
        """Whether its numbers can stand as points, with nothing to compare it to."""
        return self.is_bare or not self.numbers or not self.points or (self.points == 1 and self.variables != 0)

    @property
    def has_steps(self) -> bool:
        """Whether they can only be differences, as in `T + 5 degC` and `T1 - T2 - 5 degC`."""
        if abs(self.variables) == 1:
            return self.variables * self.numbers > 0
        return not self.variables and self.numbers < 0


DIFFERENCE = Tally()


def ambiguous() -> InputError:
    cause = "a number in degC, degF or a gauge pressure may be a difference here, or may not"
    return InputError(cause, f"{ADVICE} Make anything else a parameter.")
