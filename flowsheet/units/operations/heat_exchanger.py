"""The counter-current heat exchanger."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.units.point import Point
from flowsheet.units.stream import Stream
from flowsheet.units.unit import Inlet, Outlet, Unit, Variable

SIDES = ("hot", "cold")
_ZONES = 12  # of equal duty, in which the temperatures inside are checked


def arithmetic_mean(log_mean: ca.SX, spread: ca.SX) -> ca.SX:
    """The mean of two positive numbers, from their log-mean L and their difference d: d/2 coth(d / 2L).

    This way round the relation is regular for equal ends, and at a pinch, where the smaller number underflows. It
    goes on with slope 1 for L <= 0, which stands for ends that cross.
    """
    half = ca.fabs(spread) / 2
    series = log_mean + half**2 / (3 * log_mean) - half**4 / (45 * log_mean**3)
    closed = ca.if_else(half > 20 * log_mean, half, half / ca.tanh(half / log_mean))
    return ca.if_else(log_mean > 1e-100, ca.if_else(half < 0.01 * log_mean, series, closed), half + log_mean)


def log_mean(first: float, second: float) -> float:
    """The log-mean of two numbers, or 0 if their signs differ."""
    if first * second <= 0:
        return 0.0
    return (first + second) / 2 if np.isclose(first, second, atol=0) else (first - second) / np.log(first / second)


class HeatExchanger(Unit):
    """Passes heat from `hot` to `cold`. Give one of UA, duty, approach, and an outlet's T or vapor_fraction."""

    type = "heat_exchanger"
    can_open_loop = True
    hot_in, cold_in = Inlet("hot"), Inlet("cold")
    hot_out, cold_out = Outlet("hot"), Outlet("cold")
    UA = Variable("conductance", usual=True)
    duty = Variable("power")
    lmtd = Variable("temperature_difference")
    approach = Variable("temperature_difference")

    def setup(self) -> None:
        self.dP = self.declare("dP", Variable("pressure_difference", default=0), SIDES)
        for key in ("T", "P", "vapor_fraction"):
            self.declare(key, Variable(), SIDES, ca.vertcat(*(getattr(outlet, key) for outlet in self.outlets)))
        for number, side in enumerate(SIDES):
            self.displace(f"P.{side}", self.dP[number])

    def circuits(self) -> list[tuple[list[Stream], list[Stream]]]:
        return [([self.hot_in], [self.hot_out]), ([self.cold_in], [self.cold_out])]

    def equations(self) -> Equations:
        for number, (side, inlet, outlet) in enumerate(zip(SIDES, self.inlets, self.outlets, strict=True)):
            yield from ((f"{side} {name}", left, right) for name, left, right in outlet.carries(inlet))
            gained = (inlet.flow + self.context.trickle(inlet.flow)) * (outlet.enthalpy - inlet.enthalpy)
            yield f"{side} energy", gained, self.duty if side == "cold" else -self.duty
            yield f"{side} pressure", outlet.P, inlet.P - self.dP[number]
        first, second = self.hot_in.T - self.cold_out.T, self.hot_out.T - self.cold_in.T
        sign = ca.if_else(self.hot_in.T >= self.cold_in.T, 1, -1)
        yield "transfer", self.duty, self.UA * self.lmtd
        yield "lmtd", (first + second) / 2, sign * arithmetic_mean(sign * self.lmtd, first - second)
        yield "approach", self.approach, sign * ca.fmin(sign * first, sign * second)

    def guess(self, point: Point) -> None:
        duty = self._guess_duty(point)
        for number, (inlet, outlet) in enumerate(zip(self.inlets, self.outlets, strict=True)):
            outlet.guess(point, point[inlet.flow], point.array(inlet.x), **self._after(point, number, duty))
            point[self.dP[number]] = point[inlet.P] - point[outlet.P]
        ends = point[self.hot_in.T] - point[self.cold_out.T], point[self.hot_out.T] - point[self.cold_in.T]
        point[self.duty], point[self.approach], point[self.lmtd] = duty, min(ends, key=abs), log_mean(*ends)
        point.guess(self.UA, abs(duty / (point[self.lmtd] or 1.0)))
        if point.is_fixed(self.UA) and point[self.UA] > 0:
            point[self.lmtd] = duty / point[self.UA]

    def _guess_duty(self, point: Point) -> float:
        if point.given(self.duty) is not None:
            return point.given(self.duty)
        for number, outlet in enumerate(self.outlets):
            for key in ("T", "vapor_fraction", "enthalpy"):
                if (value := point.given(getattr(outlet, key))) is not None:
                    return self._duty_to(point, number, **{key: value})
        hot, cold = point[self.hot_in.T], point[self.cold_in.T]
        sign = np.sign(hot - cold)
        UA, approach = point.given(self.UA), point.given(self.approach) or 0.0
        limits = self._duty_to(point, 0, T=cold + approach), self._duty_to(point, 1, T=hot - approach)
        low, high = 0.0, sign * max(min(sign * limit for limit in limits), 0.0)
        if UA is None:
            return high if approach else high / 2
        for _ in range(10):
            duty = (low + high) / 2
            driving = log_mean(hot - self._temperature(point, 1, duty), self._temperature(point, 0, duty) - cold)
            low, high = (duty, high) if abs(duty) < UA * abs(driving) else (low, duty)
        return low or min(high, UA * (hot - cold), key=abs)

    def _flow(self, point: Point, side: int) -> float:
        """The flow of a side, negative for the hot one, so that duty = flow * gain in enthalpy."""
        flow = point[self.inlets[side].flow]
        return (flow + self.context.trickle(flow)) * (1 if side else -1)

    def _after(self, point: Point, side: int, duty: float) -> dict[str, Any]:
        inlet = self.inlets[side]
        P = point.given(self.outlets[side].P) or max(point[inlet.P] - (point.given(self.dP[side]) or 0.0), 1.0)
        return {"P": P, "enthalpy": point[inlet.enthalpy] + duty / self._flow(point, side)}

    def _temperature(self, point: Point, side: int, duty: float) -> float:
        x = point.array(self.inlets[side].x)
        return self.context.equilibrium.flash(point.values, x, **self._after(point, side, duty)).T

    def _duty_to(self, point: Point, side: int, **state: Any) -> float:
        inlet, P = self.inlets[side], self._after(point, side, 0.0)["P"]
        found = self.context.equilibrium.flash(point.values, point.array(inlet.x), P=P, **state)
        return self._flow(point, side) * (found.enthalpy - point[inlet.enthalpy])

    def audit(self, point: Point) -> list[str]:
        if min(point[inlet.flow] for inlet in self.inlets) <= 0 or abs(point[self.lmtd]) < 1e-9:
            return []
        if point[self.duty] < 0:
            return [f"{self.name}: heat flows from `cold` to `hot`, as the hot inlet is the colder one"]
        sides = (self.hot_in, self.hot_out), (self.cold_out, self.cold_in)
        kinks = [share for side in sides for share in self._phase_changes(point, *side)]
        shares = np.union1d(np.linspace(0, 1, _ZONES + 1), kinks)
        hot, cold = (self._temperatures(point, *side, shares) for side in sides)
        differences = hot - cold
        if differences.min() < -0.01:
            cross = f"by {-differences.min():.3g} K, where the hot side is at {hot[differences.argmin()]:.5g} K"
            return [f"{self.name}: the temperatures cross inside ({cross}), so no exchanger can pass this duty"]
        if differences.min() > 0.01:
            zones = [log_mean(*ends) for ends in pairwise(differences)]
            ratio = point[self.lmtd] * np.sum(np.diff(shares) / zones)
            if abs(ratio - 1) > 0.1:
                cause = f"the temperatures are far from linear in the duty, which needs about {ratio:.2g} times this UA"
                return [f"{self.name}: {cause}. Use one exchanger for each zone, such as condensing and subcooling."]
        return []

    def _along(self, point: Point, first: Stream, last: Stream, share: float) -> dict[str, Any]:
        """The state of one side at a share of the duty."""
        return {
            key: (1 - share) * point[getattr(first, key)] + share * point[getattr(last, key)]
            for key in ("P", "enthalpy")
        }

    def _phase_changes(self, point: Point, first: Stream, last: Stream) -> Iterator[float]:
        """The shares of the duty at which one side passes its bubble or dew point. A pinch is often there."""
        ends, flash = (point[first.vapor_fraction], point[last.vapor_fraction]), self.context.equilibrium.flash
        start, change = point[first.enthalpy], point[last.enthalpy] - point[first.enthalpy]
        for boundary in (0.0, 1.0):
            if change and sum(abs(end - boundary) < 1e-9 for end in ends) == 1:
                share = 0.5
                for _ in range(1 if point[first.P] == point[last.P] else 3):
                    P = self._along(point, first, last, share)["P"]
                    saturated = flash(point.values, point.array(first.x), P=P, vapor_fraction=boundary)
                    share = min(max((saturated.enthalpy - start) / change, 0.0), 1.0)
                yield share

    def _temperatures(self, point: Point, first: Stream, last: Stream, shares: np.ndarray) -> np.ndarray:
        flash, x = self.context.equilibrium.flash, point.array(first.x)
        inside = [flash(point.values, x, **self._along(point, first, last, share)).T for share in shares[1:-1]]
        return np.array([point[first.T], *inside, point[last.T]])
