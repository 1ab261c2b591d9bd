"""The decision what to solve next, with no solve."""

from dataclasses import replace

import pytest

from fem.solver.refinement import Pair, Size, Standing, next_step

NOW = Standing(dimension=2, fineness=0, order=5, first_order=4, paying=True, stalls=0, most=10_000, stress_alone=False)


def size_of(fineness, order):
    return Size(100 * 2**fineness * order**2, fits=True)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, Pair(0, 5)),
        ({"paying": False}, Pair(1, 4)),
        ({"paying": False, "order": 8}, Pair(1, 5)),
        ({"order": 10, "most": 10**6}, Pair(1, 5)),
        ({"paying": False, "most": 4000}, Pair(0, 5)),
        ({"paying": False, "fineness": 8, "most": 10**9}, Pair(8, 5)),
    ],
)
def test_the_order_rises_while_it_pays_and_then_the_mesh_is_refined(changes, expected):
    assert next_step(replace(NOW, **changes), size_of) == expected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stalls": 3}, "gained little"),
        ({"most": 3000}, "5,000 unknowns, past the size limit of 3,000"),
        ({"most": 3000, "stress_alone": True}, "for stress alone ends at 3,000"),
        ({"fineness": 8}, "refined 8 times"),
    ],
)
def test_a_stop_gives_its_reason(changes, words):
    assert words in next_step(replace(NOW, **changes), size_of).reason


def test_memory_stops_it_too():
    assert "would not fit in memory" in next_step(NOW, lambda fineness, order: Size(1, fits=False)).reason


def test_no_finer_mesh_is_made_while_the_order_pays():
    asked = []
    next_step(NOW, lambda fineness, order: asked.append(fineness) or size_of(fineness, order))
    assert asked == [0]
