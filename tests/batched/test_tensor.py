import numpy as np
import pytest
from scipy import sparse

from ratio_uq.pde.batched.tensor import Tensor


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
