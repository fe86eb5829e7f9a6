"""Small plants in plain numbers, each with a `control:` section that a test can lay changes over."""

import flowsheet as fs


def lag(controller, **changes):
    """5 y' = 2 u + d - y, at rest at y = 2."""
    model = {"parameters": {"u": 1, "d": 0, "k": 2}, "variables": ["y"], "equations": ["5*der(y) = k*u + d - y"]}
    control = {
        "sample_time": 1,
        "until": 60,
        "controlled": {"y": {}},
        "manipulated": {"u": {"min": 0, "max": 4, "move_weight": 0.1}},
    }
    return _plant(model, control, controller, changes)


def reactor(controller, **changes):
    """The exothermic tank of the textbooks, at its unstable middle steady state."""
    model = {
        "parameters": {"Tc": 300, "Tf": 350, "k0": 7.2e10},
        "variables": {"CA": {"guess": 0.5}, "T": {"guess": 350}, "r": {"guess": 0.5}},
        "equations": [
            "r = k0*exp(-8750/T)*CA",
            "der(CA) = 1 - CA - r",
            "der(T) = Tf - T + 5e4/239*r + 5e4/23900*(Tc - T)",
        ],
    }
    control = {
        "sample_time": 0.05,
        "until": 5,
        "controlled": {"T": {}},
        "manipulated": {"Tc": {"min": 270, "max": 330, "move_weight": 0.01}},
    }
    return _plant(model, control, controller, changes)


def _plant(model, control, controller, changes):
    return fs.Flowsheet(**model, control={**control, "controllers": {"c": controller}}).updated(control=changes)


def run(plant):
    return fs.control(plant)["c"]


def step_to(value, name="y", at=0):
    return [{"at": at, "setpoint": {name: value}}]


PI = {"type": "pid", "loops": {"y": {"manipulated": "u", "gain": 1, "integral_time": 5}}}
PREDICTIVE = [{"type": kind, "horizon": 15} for kind in ("nmpc", "qdmc", "aqdmc")]
EVERY = [*PREDICTIVE, PI]
