"""Training against scikit-learn, and optimising through a network against OMLT. Needs `scikit-learn` and `omlt`."""

from __future__ import annotations

import os
import runpy
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import flowsheet as fs
from benchmarks.harness import Figure, seconds
from flowsheet.surrogates.network import Network, Signal, random_weights

SENSOR = Path(__file__).parent.parent / "examples" / "glycol" / "train_sensor.py"
HIDDEN = (15, 20)
INPUTS = 8


def run() -> Iterator[Figure]:
    for peer, measure in (("omlt", embedding), ("sklearn", training)):
        if find_spec(peer):
            yield measure()
        else:
            print(f"skipped: {peer} is not installed", file=sys.stderr)


def training() -> Figure:
    """Both fit the study's 15-20 tanh network to one simulated run of the glycol reactor, and are scored on another."""
    import jax

    record = runpy.run_path(str(SENSOR))["record"]
    seen, unseen = (record(steps, seed).set_axis(list("abcdefgy"), axis=1) for steps, seed in ((100, 0), (40, 1)))

    def ours(epochs: int) -> float:
        return fs.train(seen, list("abcdefg"), "y", test=unseen, hidden=HIDDEN, penalty=1e-7, epochs=epochs).test["y"][
            "rmse"
        ]

    def cold(epochs: int) -> float:
        jax.clear_caches()
        return seconds(lambda: ours(epochs), repeats=1)

    peer = list(_scikit_learn(seen.to_numpy(), unseen.to_numpy()))
    lowest, errors = min(error for _, _, error in peer), {}
    for epochs in (1, 2, 3, 4, 6, 8, 11, 15, 20, 30, 45, 70, 100, 300):
        errors[epochs] = ours(epochs)
        if errors[epochs] <= lowest:
            break
    shared = max(lowest, min(errors.values()))
    theirs, solver, _ = min(entry for entry in peer if entry[2] <= shared)
    own = min(cold(min(epochs for epochs, error in errors.items() if error <= shared)) for _ in range(2))
    detail = f"to an RMSE of {shared:.4f} kmol/m3: {own:.2f} s with compiling, against {theirs:.1f} s ({solver})"
    return Figure("soft sensor: times faster than MLPRegressor", theirs / own, at_least=5, detail=detail)


def _scikit_learn(seen: np.ndarray, unseen: np.ndarray) -> Iterator[tuple[float, str, float]]:
    """The time, the solver and the test error, along both of its solvers' paths, with their tolerances off."""
    from sklearn.neural_network import MLPRegressor

    centre, spread = seen.mean(axis=0), seen.std(axis=0)
    seen, unseen = (seen - centre) / spread, (unseen - centre) / spread
    for solver, iterations, stages in (("adam", 50, 40), ("lbfgs", 500, 10)):
        stopping = {"tol": 0, "n_iter_no_change": 10**9, "max_iter": iterations, "warm_start": True}
        model, spent = (
            MLPRegressor(hidden_layer_sizes=HIDDEN, activation="tanh", solver=solver, random_state=0, **stopping),
            0.0,
        )
        for _ in range(stages):
            with warnings.catch_warnings(action="ignore"):
                start = time.process_time()
                model.fit(seen[:, :-1], seen[:, -1])
                spent += time.process_time() - start
            yield spent, solver, spread[-1] * np.sqrt(np.mean((model.predict(unseen[:, :-1]) - unseen[:, -1]) ** 2))


def embedding() -> Figure:
    """Both build and solve: minimise net(x) + |x|²/2 over a box, for a random 3 x 64 tanh network of 8 inputs."""
    names = [f"x{i}" for i in range(INPUTS)]
    weights = random_weights([INPUTS, 64, 64, 64, 1], seed=0)
    network = Network(tuple(map(Signal, names)), (Signal("y"),), weights, ("tanh", "tanh", "tanh", "linear"))

    def ours() -> float:
        plant = fs.Flowsheet(
            surrogates={"net": network},
            parameters=dict.fromkeys(names, 0.0),
            variables=["y"],
            equations=[f"y = net({', '.join(names)})"],
            optimize={
                "minimize": f"y + ({' + '.join(f'{name}^2' for name in names)})/2",
                "vary": {name: {"min": -1, "max": 1} for name in names},
            },
        )
        return fs.optimize(plant).objective

    assert abs(_omlt(network) - ours()) < 1e-6, "the two must find the same optimum"
    own, best = seconds(ours), min(_with_children(lambda: _omlt(network)) for _ in range(3))
    detail = f"{own:.3f} s against {best:.2f} s (full space, solved by POUNCE)"
    return Figure("optimum through 3 x 64 tanh: times faster than OMLT", best / own, at_least=5, detail=detail)


def _with_children(work: Callable[[], object]) -> float:
    """Processor time with that of the solver, which Pyomo runs as a program of its own."""
    before = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - before


def _omlt(network: Network) -> float:
    import omlt.neuralnet
    import pyomo.environ as pyo
    import pyomo_pounce  # noqa: F401 (registers the solver)
    from omlt.neuralnet.layer import DenseLayer, InputLayer

    definition = omlt.neuralnet.NetworkDefinition(scaled_input_bounds=dict.fromkeys(range(INPUTS), (-1, 1)))
    definition.add_layer(last := InputLayer([INPUTS]))
    for matrix, bias, activation in zip(*network.weights[:2], network.activations, strict=True):
        definition.add_layer(layer := DenseLayer([len(matrix)], [len(bias)], matrix, bias, activation=activation))
        definition.add_edge(last, layer)
        last = layer
    model = pyo.ConcreteModel()
    model.net = omlt.OmltBlock()
    model.net.build_formulation(omlt.neuralnet.FullSpaceSmoothNNFormulation(definition))
    model.cost = pyo.Objective(expr=model.net.outputs[0] + sum(model.net.inputs[i] ** 2 for i in range(INPUTS)) / 2)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model))
    return pyo.value(model.cost)
