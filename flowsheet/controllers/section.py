"""Reading the `control:` section. Nothing here solves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowsheet.controllers.estimation import Estimator
from flowsheet.controllers.law import Law, economic_objective
from flowsheet.controllers.observers import Direct, Observer, SoftSensor
from flowsheet.controllers.registry import LAWS
from flowsheet.controllers.scenario import SCENARIO_KEYS, Scenario, read_scenario
from flowsheet.controllers.task import Task, named_entries, read_task
from flowsheet.core.document import Node
from flowsheet.core.kinds import read_value
from flowsheet.core.measures import parse_measure
from flowsheet.core.system import System
from flowsheet.estimators.tracking.filter import METHODS

OBSERVER_KEYS = ("estimator", "soft_sensor")
TASK_KEYS = ("sample_time", "controlled", "manipulated", "measured_disturbances")
CONTROL_KEYS = (*TASK_KEYS, "controllers", *OBSERVER_KEYS, *SCENARIO_KEYS)
CONTROLLER_KEYS = ("type", "time_limit", *OBSERVER_KEYS)
"""Each type adds its law's `keys` to these."""


@dataclass(frozen=True)
class Design:
    """One controller as declared. `time_limit` is in seconds by the clock, and `objective` names a variable."""

    type: str
    law: Law
    observer: Observer
    time_limit: float
    objective: str | None


@dataclass(frozen=True)
class Section:
    task: Task
    designs: dict[str, Design]
    scenario: Scenario


def read_control(system: System) -> Section:
    section = system.document.require("control", "Add a `control:` section, which says what to hold and with what.")
    section.mapping(CONTROL_KEYS)
    if not system.states:
        raise section.key_error("there is nothing to control: the model has no der()", "Give it dynamics first.")
    declared = section["controllers"].mapping()
    if not declared:
        raise section.key_error("`controllers` is missing", "Add one, as in `controllers: {main: {type: nmpc}}`.")
    objectives = [objective for node in declared.values() if (objective := economic_objective(node)).given]
    system, _ = system.define([*(name for name, _ in named_entries(section["controlled"])), *objectives])
    task = read_task(system, section)
    designs = {name: _read_design(task, section, node) for name, node in declared.items()}
    return Section(task, designs, read_scenario(task, section))


def _read_design(task: Task, section: Node, node: Node) -> Design:
    kind = node.require("type", f"Choose from: {', '.join(LAWS)}.").choice(LAWS, "type of controller")
    node.mapping((*CONTROLLER_KEYS, *LAWS[kind].keys))
    law, objective, time_limit = LAWS[kind](task, node), economic_objective(node), np.inf
    if node["time_limit"].given:
        time_limit = read_value(node["time_limit"], parse_measure("s"), bare=not task.clock.dimension)
        if time_limit <= 0:
            raise node["time_limit"].error("the time_limit must be above zero")
    chooser = node if any(node[key].given for key in OBSERVER_KEYS) else section
    observer = _read_observer(task, chooser, law.needs_states)
    return Design(kind, law, observer, time_limit, objective.text() if objective.given else None)


def _read_observer(task: Task, node: Node, needs_states: bool) -> Observer:
    has_estimator = node["estimator"].given and node["estimator"].choice((*METHODS, "none"), "estimator") != "none"
    if has_estimator and node["soft_sensor"].given:
        raise node["soft_sensor"].key_error("choose an `estimator` or a `soft_sensor`, not both")
    if node["soft_sensor"].given:
        return SoftSensor(task, needs_states, node["soft_sensor"])
    return Estimator(task, node["estimator"]) if has_estimator else Direct(task, needs_states)
