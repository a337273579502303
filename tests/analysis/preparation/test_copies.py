"""Near copies are put in groups, and other structure is not."""

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_wine

from riemprox.analysis.preparation.copies import near_copies


def groups_of(*tables):
    centred = [table - table.mean(axis=0) for table in tables]
    return near_copies(tables, [each / np.maximum(np.linalg.norm(each, axis=0), 1e-300) for each in centred]).groups


@pytest.mark.parametrize(
    ("sizes", "widths", "noises"),
    [
        ([5] * 15, (12, 12), (0.2, 0.2)),
        ([1, 2, 3, 4, 5, 6] * 4, (20, 15), (0.4, 0.4)),
        ([2] * 40, (500, 400), (0.9, 0.9)),
        ([4] * 20, (40, 10), (0.1, 2.0)),
        ([1] * 50 + [2] * 6, (30, 30), (0.3, 0.3)),
        ([5] * 15, (3, 2), (0.03, 0.03)),
        ([15] * 4, (20, 20), (0.1, 0.1)),
        ([40] * 10, (30, 30), (0.2, 0.2)),
    ],
)
def test_the_groups_are_the_people_in_any_order_of_the_rows(sizes, widths, noises):
    rng = np.random.default_rng(0)
    people = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    tables = [
        (rng.standard_normal((len(sizes), n))[people] + rng.normal(0, noise, (len(people), n)))
        * np.geomspace(1, 1e4, n)
        for n, noise in zip(widths, noises, strict=True)
    ]
    groups = groups_of(*tables)
    assert len(set(groups)) == len(set(zip(groups, people, strict=True))) == len(sizes)


def test_classes_factors_and_rare_values_are_no_copies():
    rng = np.random.default_rng(0)
    classes, digits = rng.integers(8, size=160), load_digits().data[:500]
    cases = [
        (rng.standard_normal((160, 30)) + 2 * np.eye(30)[classes], np.eye(8)[classes]),
        2 * rng.standard_normal((2, 3, 40))[:, classes % 3] + rng.standard_normal((2, 160, 40)),
        3 * rng.standard_normal((80, 1)) + rng.standard_normal((2, 80, 15)),
        rng.poisson(np.where(np.arange(300) < 20, 3, 0.004), (2, 250, 300)),
        rng.standard_normal((2, 100, 200)) * rng.lognormal(0, 0.7, (100, 1)),
        rng.integers(2, size=(2, 300, 8)),
        np.hsplit(digits, 2),
        np.hsplit(load_wine().data, [7]),
    ]
    assert [groups_of(*tables) for tables in cases] == [None] * len(cases)


def test_looser_visits_are_mostly_kept_together_and_chance_neighbours_never():
    rng, people = np.random.default_rng(0), np.arange(75) // 5
    groups = groups_of(*rng.standard_normal((2, 15, 50))[:, people] + rng.standard_normal((2, 75, 50)))
    assert len(set(zip(groups, people, strict=True))) == len(set(groups)) < 40
    assert all(groups_of(*rng.standard_normal((2, 40, 15))) is None for _ in range(40))
