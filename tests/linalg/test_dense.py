import numpy as np
import pytest

from ratio_uq.linalg.dense import DenseMatrix


@pytest.mark.parametrize("shape", [(1, 1), (12, 32), (13, 33), (101, 7), (5, 70)])
@pytest.mark.parametrize("samples", [1, 8, 13, 24, 32, 56])
def test_both_products_are_numpys(shape, samples):
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=shape)
    x, c = generator.normal(size=(3, shape[1], samples)), generator.normal(size=(samples, shape[0])).T
    dense = DenseMatrix(np.asfortranarray(matrix))
    np.testing.assert_allclose(dense.times(x), matrix @ x, atol=1e-13)
    np.testing.assert_allclose(dense.transposed_times(c), matrix.T @ c, atol=1e-13)


def test_a_column_has_the_same_bits_in_any_company():
    generator = np.random.default_rng(1)
    dense, x = DenseMatrix(generator.normal(size=(50, 50))), generator.normal(size=(50, 61))
    x[:, 7] = np.nan
    for product in (dense.times, dense.transposed_times):
        for column in (0, 6, 40, 60):
            assert np.array_equal(product(x)[:, column], product(x[:, [column]])[:, 0])


def test_empty_products_and_wrong_shapes():
    assert np.array_equal(DenseMatrix(np.ones((3, 0))).times(np.ones((0, 2))), np.zeros((3, 2)))
    with pytest.raises(ValueError, match=r"shape \(2, n\)"):
        DenseMatrix(np.ones((3, 2))).times(np.ones((3, 8)))
