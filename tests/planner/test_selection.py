import itertools

import numpy as np
import pytest

from planner.strategies.selection import Stack, select


def stack(first_row, power_kw, cost_kw):
    power_kw = np.array(power_kw, dtype=float)
    return Stack(first_row + np.arange(power_kw.size), power_kw, cost_kw + 0 * power_kw)


@pytest.mark.parametrize("seed", range(20))
def test_a_few_devices_are_chosen_as_by_trying_every_subset(seed):
    rng = np.random.default_rng(seed)
    change_kw, cost_kw = rng.uniform(1, 5, 8) * np.repeat([1, -1], 4), rng.uniform(0.1, 1, 8)
    error_kw = rng.uniform(0, change_kw[:3].sum())
    subsets = [list(s) for size in range(9) for s in itertools.combinations(range(8), size)]
    best = min(subsets, key=lambda s: abs(error_kw - change_kw[s].sum()) + cost_kw[s].sum())
    stacks = stack(0, change_kw[:4], cost_kw[:4]), stack(4, -change_kw[4:], cost_kw[4:])
    assert sorted(np.concatenate(select(error_kw, *stacks))) == best


def test_a_large_error_is_covered_from_the_top_of_the_stack():
    chosen = select(501.0, stack(0, [2.5] * 1000, 0.5), stack(1000, [2.5] * 1000, 0.5))
    assert [rows.tolist() for rows in chosen] == [list(range(200)), []]


def test_an_empty_stack_switches_nothing_the_wrong_way():
    assert select(9.0, stack(0, [], 0.5), stack(0, [2.0, 3.0], 0.5))[1].size == 0
