"""The column: distillation, absorption and stripping on equilibrium stages."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from flowsheet.core.builder import Equations
from flowsheet.core.document import Node
from flowsheet.core.errors import InputError, listed
from flowsheet.units.column.holdup import add_holdup
from flowsheet.units.column.stages import add_stage_equations, declare_stages
from flowsheet.units.column.starting import ColumnStarter
from flowsheet.units.point import Point
from flowsheet.units.stream import Stream
from flowsheet.units.unit import Inlet, Outlet, Unit, Variable

MAX_STAGES = 2000
_DRAWS = ("liquid_draws", "vapor_draws")
_HOLDUPS = ("holdup", "condenser_holdup", "reboiler_holdup", "liquid_lag")
_TRACE = 1e-7  # the share of the feed below which a component's recovery fades to 0
_AUDITED_STAGES = 25
_LEAST_LATENT_HEAT = 100.0  # J/mol
_CRYOGENIC = 0.75  # a bubble point this far below the dew point, as a ratio, is that of a dissolved gas


class Column(Unit):
    """Stages counted from the top: 1 is the condenser and the last is the reboiler, unless either is `false`.

    Give the pressure, and one specification for the condenser, one for the reboiler and one for each product beyond
    two: usually reflux_ratio and product flows.
    """

    type = "column"
    options = ("stages", "condenser", "reboiler")
    passes_pressure = False
    feeds = Inlet(many=True)
    vapor, distillate = Outlet(optional=True, phase="vapor"), Outlet(optional=True, phase="liquid")
    liquid_draws = Outlet(many=True, optional=True, phase="liquid")
    vapor_draws = Outlet(many=True, optional=True, phase="vapor")
    bottoms = Outlet(phase="liquid")
    P_top = Variable("pressure")
    P = Variable(of="P_top", usual=True)
    P_bottom = Variable("pressure", usual=True, displaces=("pressure_drop",))
    pressure_drop = Variable("pressure_difference", default=0)
    efficiency = Variable("fraction", default=1, lower=0.01)

    @classmethod
    def connections(cls, node: Node, side: str) -> dict[str, list[Node]]:
        """Feeds and side draws are mappings from a stream to its stage."""
        if side == "in":
            return {"feeds": _stream_names(node.require("in", "Add `in: {<stream>: <stage>}`."))}
        ports = node["out"]
        if ports.is_mapping:
            draws = {key: Node(_stream_names(ports[key]), ports[key].place) for key in _DRAWS if ports[key].given}
            node = node.overlaid(Node({"out": Node(draws, ports.place)}, node.place, node.key_place))
        return super().connections(node, side)

    @classmethod
    def inner_states(cls, node: Node) -> int:
        stages = node["stages"].value  # setup() says what is wrong with any other
        return int(stages) if isinstance(stages, int | float) and 0 < stages <= MAX_STAGES else 0

    def setup(self) -> None:
        node = self.node
        self.has_condenser, self.has_reboiler = (
            node[end].flag() if node[end].given else True for end in ("condenser", "reboiler")
        )
        self.has_duty = self.has_condenser or self.has_reboiler
        count = node.require("stages", "Add `stages:`, counting the condenser and the reboiler.")
        self.stages = declare_stages(self, count.integer(1 + self.has_condenser, MAX_STAGES))
        self.top, self.bottom = self.stages[0], self.stages[-1]
        self.overhead = [stream for stream in (self.vapor, self.distillate) if stream]
        self._attach_streams()
        if self.has_condenser:
            self._declare_condenser()
        if self.has_reboiler:
            self.boilup = self.declare("boilup", Variable(), symbol=self.bottom.V)
            self.boilup_ratio = self.declare("boilup_ratio", Variable("ratio", usual=not self.has_condenser))
            self.reboiler_duty = self.declare("reboiler_duty", Variable("power"))
            self.bottom.duties.append(self.reboiler_duty)
        is_dynamic = any(node[key].given for key in _HOLDUPS)
        if is_dynamic:
            self._declare_holdups()
        recovery = Variable("fraction", upper=np.inf if is_dynamic else 1.0)
        self.recoveries = {
            outlet.name: self.declare(f"recovery.{outlet.name}", recovery, self.context.components)
            for outlet in self.outlets
        }
        # Without a reboiler or a condenser, the balances give the last top product as well as the bottoms.
        computed = [self.bottoms] + self.overhead[-1:] * (not (self.has_condenser and self.has_reboiler))
        for outlet in self.outlets:
            if outlet not in computed:
                self.context.usual[self.context.variables.position(outlet.flow)] = f"{outlet.name}.flow"

    def _attach_streams(self) -> None:
        node, count = self.node, len(self.stages)
        for feed in self.feeds:
            self.stages[node["in"][feed.name].integer(1, count) - 1].feeds.append(feed)
        for key in _DRAWS:
            for draw in getattr(self, key):
                getattr(self.stages[node["out"][key][draw.name].integer(1, count) - 1], key).append(draw)
        if not self.has_condenser and (self.distillate or not self.vapor):
            raise node["out"].error("with no condenser, the top product is a vapor", "Write `vapor: <stream>` for it.")
        if not self.overhead:
            raise node["out"].error("this column has no top product", "Add `distillate: <stream>`, `vapor:` or both.")
        if not (self.has_condenser or self.top.feeds):
            raise node["in"].error("with no condenser, no liquid reaches stage 1", "Feed a liquid to stage 1.")
        if not (self.has_reboiler or self.bottom.feeds):
            cause = f"with no reboiler, no vapor reaches stage {count}"
            raise node["in"].error(cause, f"Feed a vapor to stage {count}.")
        if self.distillate:
            self.top.liquid_draws.append(self.distillate)

    def _declare_condenser(self) -> None:
        self.reflux = self.declare("reflux", Variable(), symbol=self.top.L)
        self.reflux_ratio = self.declare("reflux_ratio", Variable("ratio", usual=True))
        self.condenser_duty = self.declare("condenser_duty", Variable("power"))
        self.top.duties.append(self.condenser_duty)
        self.subcooling = self.declare("subcooling", Variable("temperature_difference", default=0, lower=0))
        self.top.bubble_T = self.declare("bubble_T", Variable("temperature", hidden=True))
        self.top.bubble_enthalpy = self.declare("bubble_enthalpy", Variable("enthalpy", hidden=True))
        self.P_condenser = self.declare("P_condenser", Variable("pressure", usual=True))
        self.condenser_drop = self.declare("condenser_pressure_drop", Variable("pressure_difference", default=0))
        # Either of the two pressures serves for both, until the other is given too.
        for key in ("P", "P_top") if self.node["P_condenser"].given else ("P_condenser",):
            self.displace(key, self.condenser_drop)

    def _declare_holdups(self) -> None:
        def amount(key: str) -> ca.SX:
            self.node.require(key, f"A column that runs in time needs it, as in `{key}: 2 kmol`.")
            return self.declare(key, Variable("amount", usual=True, lower=1e-9))

        trays = self.stages[self.has_condenser : len(self.stages) - self.has_reboiler]
        on_tray = amount("holdup")
        lag = self.declare("liquid_lag", Variable("time", lower=1e-9)) if self.node["liquid_lag"].given else None
        if self.has_condenser:
            add_holdup(self, self.top, amount("condenser_holdup"), None)
        for tray in trays:
            add_holdup(self, tray, on_tray, lag)
        if self.has_reboiler:
            add_holdup(self, self.bottom, amount("reboiler_holdup"), None)

    def equations(self) -> Equations:
        add_stage_equations(self, self.stages, self.efficiency, self.subcooling if self.has_condenser else None)
        yield from self._pressures()
        yield from self._products()
        if self.has_condenser:
            yield "reflux_ratio", self.reflux, self.reflux_ratio * sum(stream.flow for stream in self.overhead)
        if self.has_reboiler:
            yield "boilup_ratio", self.boilup, self.boilup_ratio * self.bottoms.flow
        fed, total = sum(feed.flows for feed in self.feeds), sum(feed.flow for feed in self.feeds)
        trace = _TRACE * total + self.context.trickle(total)
        fed += trace * ca.exp(-((fed / trace) ** 2))  # keeps the recovery of an absent component defined
        for outlet in self.outlets:
            yield f"recovery in {outlet.name}", self.recoveries[outlet.name] * fed, outlet.flows

    def _pressures(self) -> Equations:
        yield "pressure_drop", self.P_bottom, self.P_top + self.pressure_drop
        if self.has_condenser:
            yield "condenser_pressure_drop", self.P_condenser, self.P_top - self.condenser_drop
            yield "pressure 1", self.top.P, self.P_condenser
        stages = self.stages[self.has_condenser :]
        for stage, depth in zip(stages, np.linspace(0, 1, len(stages)).tolist(), strict=True):
            yield f"pressure {stage.number}", stage.P, (1 - depth) * self.P_top + depth * self.P_bottom

    def _products(self) -> Equations:
        yield "top vapor", self.top.V, self.vapor.flow if self.vapor else 0
        yield "bottoms", self.bottom.L, self.bottoms.flow
        for outlet, x, T, P in self.sources():
            for name, left, right in (*outlet.composition_is(x), ("T", outlet.T, T), ("P", outlet.P, P)):
                yield f"{outlet.name} {name}", left, right

    def sources(self) -> list[tuple[Stream, ca.SX, ca.SX, ca.SX]]:
        """Each product from the top down, with the composition, T and P of the phase that it is drawn from."""
        found = []
        for stage in self.stages:
            vapors = [self.vapor] * (stage is self.top and self.vapor is not None) + stage.vapor_draws
            liquids = stage.liquid_draws + [self.bottoms] * (stage is self.bottom)
            found += [(stream, stage.y, stage.bubble_T, stage.P) for stream in vapors]
            found += [(stream, stage.x, stage.T, stage.P) for stream in liquids]
        return found

    @cached_property
    def _starter(self) -> ColumnStarter:
        return ColumnStarter(self)

    def guess(self, point: Point) -> None:
        self._starter.run(point)

    def audit(self, point: Point) -> list[str]:
        warnings = [
            f"{self.name}: {feed.name} is at a lower pressure than the top of the column, so it could not flow in."
            for feed in self.feeds
            if point[feed.P] < 0.99 * point[self.P_top] and point[feed.flow] > 0
        ]
        if self.has_condenser and not self.vapor and point[self.top.bubble_T] < _CRYOGENIC * point[self.stages[1].T]:
            lightest = self.context.components[int(np.argmax(point.array(self.top.y)))]
            warnings.append(
                f"{self.name}: to condense all the {lightest}, the condenser is at {point[self.top.bubble_T]:.4g} K. "
                "To vent it, add `vapor: <stream>` under `out` and give the condenser's temperature."
            )
        equilibrium = self.context.equilibrium
        bottom = self.bottom
        if doubt := equilibrium.model.out_of_range(point[bottom.T], point[bottom.P], lambda: point.array(bottom.y)):
            warnings.append(f"{self.name}: {doubt}")
        if equilibrium.model.phases_can_merge:
            latent_heats = [point[stage.vapor_enthalpy] - point[stage.bubble_enthalpy] for stage in self.stages]
            if merged := [str(k + 1) for k, heat in enumerate(latent_heats) if abs(heat) < _LEAST_LATENT_HEAT]:
                warnings.append(
                    f"{self.name}: vapor and liquid are all but one phase on stage {listed(merged)}, as at a critical "
                    "point, so the column would not separate there. Lower its pressure."
                )
        if equilibrium.model.liquids_can_split:
            for j in np.unique(np.linspace(0, len(self.stages) - 1, _AUDITED_STAGES).astype(int)):
                stage = self.stages[j]
                state = point.array(stage.x), point[stage.T], point[stage.P], 0.0, np.zeros(equilibrium.split_size)
                if concern := equilibrium.concerns(point.values, *state):
                    return [*warnings, f"{self.name}, stage {stage.number}: {concern}"]
        return warnings


def _stream_names(node: Node) -> list[Node]:
    if not (node.is_mapping and node.value):
        raise InputError("a column needs the stage of this stream", "Write it as {<stream>: <stage>}.", node.place)
    return [Node(name, stage.key_place or stage.place) for name, stage in node.mapping().items()]
