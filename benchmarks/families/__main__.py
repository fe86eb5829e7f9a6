"""List the inputs of one generator on which the two ways did not simply agree."""

import argparse
from collections import Counter
from importlib import import_module

from benchmarks.families import Outcome, attempt

parser = argparse.ArgumentParser("python -m benchmarks.families", description=__doc__)
parser.add_argument("name")
parser.add_argument("first_seed", type=int, nargs="?", default=0)
parser.add_argument("count", type=int, nargs="?")
arguments = parser.parse_args()

generator = import_module(f"benchmarks.families.{arguments.name}")
counts = Counter()
for seed in range(arguments.first_seed, arguments.first_seed + (arguments.count or generator.LONG)):
    finding = attempt(generator, seed)
    counts[finding.outcome.value] += 1
    if finding.outcome != Outcome.RIGHT:
        print(f"{seed}: {finding.outcome.value}: {finding.detail}", flush=True)
print(dict(counts))
