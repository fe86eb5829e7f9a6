"""Solves the propylene splitter with fugacio-sim, in an environment that has it, and prints the times as JSON."""

import json
import time


def main() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    from fugacio.sim import ColumnFeed, Stream, rigorous_column
    from fugacio.sim.distillation import distillate_rate, reflux_ratio
    from fugacio.sim.models import package_for

    names = ("propylene", "propane")
    model, ends, answers = package_for(names, "pr"), [], []
    for ratio in (15.0, 15.15, 15.0, 15.15):
        feed = Stream.from_fractions(names, jax.numpy.array([0.7, 0.3]), 100 / 3.6, 310.0, 22e5)
        specs = [reflux_ratio(ratio), distillate_rate(69 / 3.6)]
        result = rigorous_column([ColumnFeed(feed, 140)], 200, p=18e5, specs=specs, model=model)
        answers.append([float(n) for n in (result.x[0, 1], result.x[-1, 0], result.t[0], result.reboiler_duty / 1e3)])
        ends.append(time.process_time())
    later = min(after - before for before, after in zip(ends, ends[1:], strict=False))
    print(json.dumps({"first": ends[0], "later": later, "answer": answers[0]}))


if __name__ == "__main__":
    main()
