"""The decision what to solve next, with no solve."""

from dataclasses import replace

import pytest

from fem.solver.refinement import Ceiling, Pair, Size, Standing, next_step

NOW = Standing(
    dimension=2,
    last=Pair(0, 4),
    first_order=4,
    excess=10.0,
    paying=True,
    missing=0.1,
    stalls=0,
    ceiling=Ceiling(10**9, "the limit"),
)


def size_of(pair):
    unknowns = 1000 * 2**pair.fineness * pair.order**2 + 5000 * pair.rounds
    return Size(unknowns, fits=True, seconds=unknowns / 1000)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, Pair(0, 4, 1)),
        ({"excess": 2.0}, Pair(0, 5)),
        ({"excess": 2.0, "paying": False}, Pair(0, 4, 1)),
        ({"missing": 0.5}, Pair(0, 5)),
        ({"last": Pair(0, 3)}, Pair(0, 4)),
        ({"stalls": 2}, Pair(0, 5)),
        ({"stalls": 2, "paying": False}, Pair(1, 4)),
        ({"stalls": 2, "last": Pair(0, 8)}, Pair(1, 5)),
        ({"missing": 0.5, "ceiling": Ceiling(22_000, "")}, Pair(0, 4, 1)),
    ],
)
def test_the_order_rises_where_the_error_is_everywhere_and_else_cells_are_cut(changes, expected):
    assert next_step(replace(NOW, **changes), size_of) == expected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stalls": 4}, "gained little"),
        ({"ceiling": Ceiling(3000, "the limit")}, "21,000 unknowns, past the limit"),
        ({"ceiling": Ceiling(10**9, "", seconds=20)}, "time_limit"),
        ({"last": Pair(8, 8, 12)}, "refined 8 times"),
    ],
)
def test_a_stop_gives_its_reason(changes, words):
    assert words in next_step(replace(NOW, **changes), size_of).reason


def test_cuts_that_cannot_be_made_are_passed_over():
    assert next_step(NOW, lambda pair: None if pair.rounds else size_of(pair)) == Pair(0, 5)


def test_memory_stops_it_too():
    assert "would not fit in memory" in next_step(NOW, lambda pair: Size(1, fits=False)).reason


def test_no_finer_mesh_is_made_while_the_order_pays():
    asked = []
    next_step(replace(NOW, missing=1.0), lambda pair: asked.append(pair) or size_of(pair))
    assert asked == [Pair(0, 4), Pair(0, 5)]
