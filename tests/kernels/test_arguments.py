"""No argument crashes the interpreter. `make sanitize` also sees the reads and writes that would go unnoticed."""

import gc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import riemprox as rp
from riemprox._kernels import native

N, P = 9, 2
TALL, SMALL, ROW = np.eye(N, P, order="F"), np.eye(P, order="F"), np.ones((1, P))
CSR = sparse.csr_array(np.tri(4, N))
RULE = native.StepRule(0.1, 0.0, 1.0, 0.1)


def descend(data, heights, mean, alpha, x, direction, target, lengths, multiplier, gap, shares, most):
    penalty, secants = native.Penalty(alpha, False, N), native.Secants(2, 1.0, N, P)
    descent = native.Descent(native.Data(data), (heights, mean), -1.0, False, penalty, secants)
    del penalty, secants
    descent.start(x, (direction, target, lengths, multiplier, gap, 1.0, 1.0, 1.0))
    descent.advance(RULE, np.inf, 1.0, 0.1, np.inf, 100.0, 0.0, shares, 0.0, 0.05, 2, most)
    return descent.read()


def learn(memory, n, p, old, new, direction, target, lengths):
    secants, step = native.Secants(memory, 1.0, n, p), (direction, target, lengths, 1.0)
    secants.learn(old, step, new, (-TALL, TALL, ROW, 1.0))
    return secants.correction(step)


#: Each with arguments that it takes.
CALLS = {
    "inner": (native.inner, TALL, TALL),
    "add_multiple": (lambda total, a: native.add_multiple(total, 2.0, a) or total, TALL.copy("F"), TALL),
    "cross": (native.cross, TALL, TALL),
    "symmetric_cross": (native.symmetric_cross, TALL, TALL),
    "combine": (native.combine, TALL, SMALL),
    "polar": (native.polar, TALL),
    "curvature_bound": (native.curvature_bound, SMALL, 0.1),
    "dense": (lambda a, x, threads: native.Data(a).multiply(x, False, 1.0, threads), TALL.T, TALL, 1),
    "sparse": (
        lambda *a: native.Data(*a[:4]).multiply(a[4], False, 1.0, 1),
        CSR.indptr,
        CSR.indices,
        CSR.data,
        N,
        TALL,
    ),
    "gram": (
        lambda *a: native.Data(*a[:4]).add_gram_of_rows(a[4]) or a[4],
        CSR.indptr,
        CSR.indices,
        CSR.data,
        N,
        np.zeros((4, 4), order="F"),
    ),
    "value": (lambda alpha, n, x: native.Penalty(alpha, True, n).value(x), ROW, N, TALL),
    "dual": (lambda alpha, *a: native.Penalty(alpha, False, N).evaluate_dual(*a), ROW, TALL, TALL, ROW, SMALL),
    "step": (
        lambda alpha, *a: native.StepSolver(native.Penalty(alpha, False, N)).solve(*a, RULE),
        ROW,
        TALL,
        TALL,
        SMALL,
    ),
    "newton": (lambda x, s, right: native.NewtonSystem.factor(x, s, 1.0)(right), TALL, TALL, SMALL),
    "secants": (learn, 2, N, P, TALL, 2 * TALL, TALL, TALL, ROW),
    "descent": (
        descend,
        np.tri(4, N),
        np.ones((4, 1)),
        np.ones((N, 1)),
        ROW,
        TALL,
        TALL,
        TALL,
        ROW,
        SMALL,
        SMALL,
        np.ones(2),
        3,
    ),
}


def unaligned(a):
    return np.frombuffer(b"?" + a.tobytes("F"), a.dtype, offset=1).reshape(a.shape, order="F")


DAMAGES = [
    lambda a: a[:0],
    lambda a: a[..., :0],
    lambda a: a[:-1],
    lambda a: a[..., :1],
    lambda a: np.concatenate([a, a]),
    lambda a: np.concatenate([a, a], axis=-1),
    lambda a: a.T,
    lambda a: a[::-1],
    lambda a: a[..., ::-1],
    lambda a: np.repeat(a, 2, axis=0)[::2],
    lambda a: np.broadcast_to(a[:1], a.shape),
    lambda a: a[None],
    lambda a: a.ravel(),
    lambda a: a.tolist(),
    lambda a: None,
    unaligned,
    *(lambda a, kind=kind: a.astype(kind) for kind in ("f2", "f4", ">f8", "i8", "u1", "?", "c16", "O")),
    *(lambda a, factor=factor: a * factor for factor in (0, -1, 10**6, 1e300, 1e-320, np.nan, np.inf)),
]


@pytest.mark.parametrize("name", CALLS)
def test_every_damage_to_every_argument_gives_an_answer_or_an_exception(name):
    function, *valid = CALLS[name]
    assert function(*valid) is not None
    outcomes = set()
    for place, given_value in enumerate(valid):
        with np.errstate(all="ignore"):
            is_array = isinstance(given_value, np.ndarray)
            others = [damage(given_value.copy("K")) for damage in DAMAGES] if is_array else [0, -1, 2**62, 2**70, None]
        for other in others:
            try:
                function(*valid[:place], other, *valid[place + 1 :])
                outcomes.add("answer")
            except (TypeError, ValueError, MemoryError):
                outcomes.add("exception")
    assert outcomes == {"answer", "exception"}


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match="weights must be 2 x 3, not 3 x 3"):
        native.combine(TALL, np.eye(3))


@settings(max_examples=200)
@given(
    st.lists(st.integers(-2, 8), max_size=5), st.lists(st.integers(-2, 8), max_size=6), st.booleans(), st.integers(1, 9)
)
def test_sparse_indices_are_checked_as_they_are_read(starts, columns, transposed, p):
    with suppress(ValueError):
        data = native.Data(np.array(starts, "i4"), np.array(columns, "i4"), np.ones(len(columns)), 5)
        found = data.multiply(np.ones((len(starts) - 1 if transposed else 5, p)), transposed, 1.0, 1)
        assert found.sum() == p * np.maximum(np.diff(starts), 0).sum()
        data.add_gram_of_rows(np.zeros((len(starts) - 1,) * 2, order="F"))


@pytest.mark.parametrize(("columns", "starts"), [([0, 10**6], [0, 1, 2]), ([0, -1], [0, 1, 2]), ([0, 1], [0, 9, 2])])
def test_a_model_refuses_sparse_data_with_indices_out_of_range(columns, starts):
    data = sparse.csr_array((np.ones(2), columns, starts), shape=(2, 3))
    with pytest.raises(rp.InputError, match="indices out of range"):
        rp.model("sparse_pca", data=data, n_components=1, alpha=0.1)


def test_data_outlives_the_callers_reference():
    data = native.Data(np.full((300, 300), 2.0))
    gc.collect()
    np.zeros((300, 300))
    assert (data.multiply(np.ones((300, 1)), False, 1.0, 1) == 600).all()


def test_nan_reaches_the_caller():
    broken = TALL.copy("F")
    broken[-1, -1] = np.nan
    for by_rows in (False, True):
        penalty = native.Penalty(ROW, by_rows, N)
        assert np.isnan(penalty.value(broken)) and np.isnan(penalty.evaluate_dual(TALL, broken, ROW, SMALL)[3])
    assert native.polar(broken) is None
