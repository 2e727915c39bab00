"""Our named tuples behave as the standard ones do."""

import pickle
import typing

import pytest

from mp3fix import tuples


class Ours(tuples.NamedTuple):
    first: int
    second: int = 2
    third: int = 3


class Theirs(typing.NamedTuple):
    first: int
    second: int = 2
    third: int = 3


@pytest.mark.parametrize(
    "use",
    [
        lambda kind: (kind(1), kind(1, 5), kind(1, 5, 6), kind(third=9, first=0), kind(1, third=9).third),
        lambda kind: (kind(1)._replace(second=7), kind(1)._asdict(), kind._fields, kind._field_defaults),
        lambda kind: pickle.loads(pickle.dumps(kind(1, third=4))).third,
        lambda kind: repr(kind(1)).removeprefix(kind.__name__),
    ],
)
def test_the_same_values(use):
    assert use(Ours) == use(Theirs)


@pytest.mark.parametrize(
    ("values", "named"), [((), {}), ((1, 2, 3, 4), {}), ((1,), {"first": 1}), ((1,), {"x": 1})]
)
def test_the_same_mistakes(values, named):
    for kind in (Ours, Theirs):
        with pytest.raises(TypeError):
            kind(*values, **named)
