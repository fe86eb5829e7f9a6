"""The quick run of each generator in benchmarks/families."""

import pytest

from benchmarks.families import Outcome, attempt, generators

GENERATORS = generators()
TRIALS = [(name, seed) for name, generator in GENERATORS.items() for seed in range(generator.QUICK)]


@pytest.mark.parametrize(("name", "seed"), TRIALS)
def test_two_ways_to_an_answer_agree(name, seed):
    finding = attempt(GENERATORS[name], seed)
    assert finding.outcome in (Outcome.RIGHT, Outcome.RIGHT_WITH_WARNING), finding.detail
