from pathlib import Path

import numpy as np
import pytest
from support import answers_of

PROGRAMS = Path(__file__).with_name("programs.py")


def test_every_rank_of_any_number_gets_the_same_bits_from_exactly_the_samples_asked_for():
    expected = answers_of(PROGRAMS, "many_runs", ranks=1)[0][0]
    for ranks in (2, 3, 8):
        results, counts = zip(*answers_of(PROGRAMS, "many_runs", ranks=ranks), strict=True)
        assert list(results) == [expected] * ranks
        assert np.sum(counts, axis=0).tolist() == [1003 + 77, 77]
        assert np.min(counts, axis=0)[0] > 0


def test_tempered_populations_have_the_same_bits_on_any_number_of_ranks():
    (expected,) = answers_of(PROGRAMS, "tempered", ranks=1)
    assert all('"proposal": "tempered"' in result for result in expected)
    assert answers_of(PROGRAMS, "tempered", ranks=3) == [expected] * 3


def test_the_ranks_share_the_trial_of_a_carried_map_and_get_the_same_bits():
    ((expected, _),) = answers_of(PROGRAMS, "carried", ranks=1)
    assert answers_of(PROGRAMS, "carried", ranks=3) == [[expected, True]] * 3


def test_two_communicators_run_different_estimates_at_once():
    shared, alone = zip(*answers_of(PROGRAMS, "two_halves", ranks=4), strict=True)
    assert shared == alone
    assert shared[0] != shared[1]


@pytest.mark.parametrize("fault", ["raise", "nan"])
def test_a_failure_on_one_rank_ends_all(fault):
    # Left to finish, the healthy ranks would work for an hour.
    for message, usable_afterwards in answers_of(PROGRAMS, "failure", fault, ranks=3):
        assert message.startswith("level 1, sample 5: ")
        assert usable_afterwards


def test_ranks_with_different_arguments_all_get_an_error():
    for different, bad_on_one in answers_of(PROGRAMS, "disagreement", ranks=2):
        assert "different arguments" in different
        assert "seed" in bad_on_one
