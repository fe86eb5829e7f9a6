"""The weighing of sources, on synthetic claims."""

from hypothesis import given
from hypothesis import strategies as st

from flowsheet.thermo.data.evidence import Claim, Source, difference, weigh

A, B, C = Source("A"), Source("B"), Source("C")
COPIES = [Source(f"copy {k}", lineage="one book") for k in range(3)]
GROUPS = Source("groups", 0.5, slack=5, is_estimate=True)


def verdict(*pairs):
    return weigh([Claim(*pair) for pair in pairs], difference, 1, 3)


def test_two_tables_outvote_the_first():
    found = verdict((50, A), (10, B), (10.5, C))
    assert (found.value, found.is_confirmed, found.rival) == (10, True, None)


def test_copies_count_for_little_more_than_one():
    found = verdict(*((50, copy) for copy in COPIES), (10, A), (10.5, B))
    assert found.value == 10
    assert not verdict(*((50, copy) for copy in COPIES)).is_confirmed


def test_an_estimate_breaks_a_tie_and_the_loser_is_kept_as_a_rival():
    found = verdict((50, A), (10, B), (13, GROUPS))
    assert (found.value, found.rival.value) == (10, 50)


def test_a_witness_is_never_chosen():
    witness = Source("witness", 5, is_witness=True)
    assert verdict((10, witness)) is None
    assert verdict((10, witness), (50, A)).value == 50


@given(st.permutations([(10, A), (10.4, B), (10.8, C), (70, COPIES[0]), (70, COPIES[1]), (12, GROUPS)]))
def test_the_order_chooses_only_among_values_that_agree(pairs):
    assert 10 <= verdict(*pairs).value <= 10.8
