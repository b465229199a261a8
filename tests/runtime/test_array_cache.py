import os

import numpy as np
import pytest

import ratio_uq as ru
from ratio_uq.priors.expansions import eigenpairs
from ratio_uq.runtime import array_cache
from ratio_uq.runtime.array_cache import cached_arrays


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(array_cache, "cache_directory", lambda: tmp_path / "cache")
    return tmp_path / "cache"


def value_of(name, fresh):
    return cached_arrays(name, lambda: (np.full(1000, float(fresh)), np.eye(2)))[0][0]


def test_an_entry_is_computed_once(folder):
    assert [value_of("a", 1), value_of("b", 2), value_of("a", 3)] == [1, 2, 1]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-30], lambda b: b[:4000] + b"x" + b[4001:], lambda b: bytes(len(b))],
    ids=["empty", "cut short", "one byte", "zeros"],
)
def test_a_damaged_entry_is_made_again(folder, damage):
    value_of("a", 1)
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [value_of("a", 2), value_of("a", 3)] == [2, 2]


def test_an_entry_under_another_name_is_not_believed(folder):
    value_of("a", 1)
    (folder / "arrays-a.npz").rename(folder / "arrays-b.npz")
    assert value_of("b", 2) == 2


def test_a_folder_that_cannot_be_written_only_costs_time(folder):
    folder.write_text("a file in its place")
    assert [value_of("a", 1), value_of("a", 2)] == [1, 2]


def test_the_entry_that_was_used_longest_ago_makes_room(folder, monkeypatch):
    monkeypatch.setattr(array_cache, "MOST_BYTES", 20_000)
    for age, name in enumerate("ab"):
        value_of(name, 1)
        os.utime(folder / f"arrays-{name}.npz", (age, age))
    (folder / "library.so").write_bytes(bytes(30_000))
    value_of("a", 2)
    value_of("c", 1)
    assert sorted(path.name for path in folder.iterdir()) == ["arrays-a.npz", "arrays-c.npz", "library.so"]


def test_a_prior_solves_its_eigenproblem_once_and_tells_kernels_apart(folder, monkeypatch):
    solved, solve = [], eigenpairs._subspace_iteration
    monkeypatch.setattr(eigenpairs, "_subspace_iteration", lambda *given: solved.append(1) or solve(*given))
    domain, points = ru.Domain.box([[0, 0], [1, 2]], cells=8, levels=1).summary(), np.array([[0.3, 0.4]])

    def modes(length):
        prior = ru.Lognormal(ru.Matern(smoothness=1.0, length=length), terms=70)
        return prior.discretise(domain, resolved=False).field(0, points)(np.eye(70))

    first, other, again = modes(0.3), modes(0.3000001), modes(0.3)
    assert len(solved) == 2
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
