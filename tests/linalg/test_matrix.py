"""A centred matrix's products with itself and with others, against the same matrices written out."""

import numpy as np
import pytest
from scipy import sparse

from riemprox._linalg.matrix import Matrix, root_of

#: Dense; sparse, but multiplied as dense; and multiplied as sparse.
FORMS = [(0.5, np.asarray), (0.3, sparse.csr_array), (0.02, sparse.csr_array)]


def drawn(shape, density, form, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape) * (rng.random(shape) < density)
    mean = rng.normal(size=shape[1])
    return Matrix(form(values), mean), values - mean


@pytest.mark.parametrize(("density", "form"), FORMS)
def test_products_are_added_to_what_is_given(density, form):
    matrix, written = drawn((300, 530), density, form)
    other, also_written = drawn((300, 1100), density, form, seed=1)
    gram = matrix.gram()
    assert np.allclose(gram, written.T @ written)
    assert np.allclose(matrix.gram(into=gram), 2 * written.T @ written)
    assert np.allclose(matrix.gram(of_rows=True), written @ written.T)
    cross = matrix.cross(other)
    assert np.allclose(cross, written.T @ also_written)
    assert np.allclose(matrix.cross(other, into=cross), 2 * written.T @ also_written)


@pytest.mark.parametrize(("density", "form"), FORMS)
def test_an_index_changes_no_column(density, form):
    matrix, written = drawn((40, 30), density, form)
    heights = np.arange(1.0, 41.0)
    indexed = matrix.scaled_rows(heights).indexed()
    assert indexed.quick_columns
    assert np.allclose(indexed.columns(np.array([7, 2, 7])).toarray(), heights[:, None] * written[:, [7, 2, 7]])


def test_a_root_has_the_rank_and_is_accurate_in_every_unit():
    rng = np.random.default_rng(0)
    units = 10.0 ** rng.uniform(-9, 9, 12)
    table = rng.normal(size=(5, 12))
    root = root_of((table * units).T @ (table * units)) / units
    assert len(root) == 5
    assert np.allclose(root.T @ root, table.T @ table)
