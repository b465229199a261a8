import numpy as np
import pytest
from scipy import sparse

from ratio_uq.linalg.tensor import CellValues, Tensor


def dense(tensor):
    array = np.zeros(tensor.shape)
    np.add.at(array, tensor.indices, tensor.values)
    return array


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("matrix", [[[0, 2.0], [0, 0], [-3, 0]], [[1, 2.0], [0, 0], [-3, 0]]])
def test_mapping_an_axis_is_a_dense_contraction(matrix, axis):
    """With at most one entry in each row of the matrix, and with more."""
    random = np.random.default_rng(0)
    tensor = Tensor(tuple(random.integers(3, size=(3, 40), dtype=np.int32)), random.random(40), (3, 3, 3))
    expected = np.moveaxis(np.tensordot(dense(tensor), matrix, (axis, 0)), -1, axis)
    np.testing.assert_allclose(dense(tensor.mapped(axis, sparse.csr_array(matrix))), expected, atol=1e-14)
    np.testing.assert_allclose(
        dense(tensor.mapped(axis, sparse.csr_array(matrix), True)), expected, atol=1e-14
    )


def test_contraction_gives_the_sums_and_those_of_the_magnitudes():
    random = np.random.default_rng(0)
    indices = np.unravel_index(random.permutation(60)[:30], (3, 4, 5))
    tensor, x, k = (
        Tensor(indices, random.normal(size=30), (3, 4, 5)),
        random.normal(size=4),
        random.normal(size=5),
    )
    sums, sizes = tensor.contracted(x, k)
    np.testing.assert_allclose(sums, dense(tensor) @ k @ x, atol=1e-14)
    np.testing.assert_allclose(sizes, abs(dense(tensor)) @ abs(k) @ abs(x), atol=1e-14)
    with pytest.raises(ValueError, match="do not fit"):
        tensor.contracted(k, x)
    with pytest.raises(ValueError, match="does not fit"):
        tensor.mapped(1, sparse.eye_array(3, format="csr"))


def test_cells_lose_their_negligible_values_but_not_their_nans():
    values = np.array([[1.0, 1e-20], [0.0, 0.0], [1e-30, np.nan]])
    part = CellValues(values, 1.0, np.arange(6).reshape(3, 2), [7, 8, 9], [1, 2, 3])
    tensor = Tensor.of_cells([part], 6, (6, 10, 4), 1e-14)
    np.testing.assert_array_equal(tensor.indices, [[0, 4, 5], [7, 9, 9], [1, 3, 3]])
    np.testing.assert_array_equal(tensor.values, [1.0, 1e-30, np.nan])


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("count", [0, 15, 3000], ids=["empty", "short rows", "long rows"])
def test_the_matrix_and_its_map_hold_the_same_entries(lower, count):
    random, shape = np.random.default_rng(0), (6, 7, 40)
    tensor = Tensor(tuple(random.integers(n, size=count) for n in shape), random.normal(size=count), shape)
    pattern, entries = tensor.as_matrix(lower)
    k = random.normal(size=40)
    found = sparse.csr_array((entries @ k, pattern.indices, pattern.indptr), pattern.shape)
    assert (found.has_canonical_format, entries.has_canonical_format) == (True, True)
    np.testing.assert_allclose(
        found.toarray(), np.tril(dense(tensor) @ k)[:, :6] if lower else dense(tensor) @ k
    )


def test_asymmetry_is_found_for_each_kind_of_factor():
    random, kinds = np.random.default_rng(0), np.array([False, True, False])
    tensor = Tensor(
        np.unravel_index(random.permutation(60)[:40], (4, 5, 3)), random.normal(size=40), (4, 5, 3)
    )
    x, k = random.normal(size=4), random.normal(size=3)
    for kind, excess, size in zip(
        (False, True), *np.swapaxes(tensor.asymmetry(x, k, kinds), 1, 2), strict=True
    ):
        terms = dense(tensor)[:, :4] * k * (kinds == kind)
        np.testing.assert_allclose(excess, (terms.sum(axis=2) - terms.sum(axis=2).T) @ x, atol=1e-14)
        np.testing.assert_allclose(size, abs(terms).sum(axis=2) @ abs(x))


def test_cells_take_the_values_of_their_kind():
    values, rows = np.array([[1.0, 2.0], [3.0, 0.0]]), np.arange(6).reshape(3, 2)
    tensor = Tensor.of_cells(
        [CellValues(values, 10.0, rows, [7, 8, 9], 0, np.array([1, 0, 1]))], 6, (6, 10, 1), 0
    )
    np.testing.assert_array_equal(tensor.indices[:2], [[0, 2, 3, 4], [7, 8, 8, 9]])
    np.testing.assert_array_equal(tensor.values, [30, 10, 20, 30])
    with pytest.raises(ValueError, match="do not fit"):
        Tensor.of_cells([CellValues(values, 1.0, rows, 0, 0, np.array([1, 0, 2]))], 6, (6, 10, 1), 0)
