import pytest

from hankelwatch.bus.gathering import GATHER_SECONDS, Traffic


@pytest.mark.parametrize(
    ("count", "interval", "dense"),
    [
        (1, GATHER_SECONDS / 10, True),
        (20, GATHER_SECONDS, True),
        (1, GATHER_SECONDS, False),
        (50, 1.0, False),
        (0, 0.0, False),
    ],
)
def test_messages_gather_only_where_a_pause_would_collect_several(count, interval, dense):
    traffic = Traffic()
    answers = [traffic.is_dense(count, read * interval) for read in range(4)]
    assert answers == [False, dense, dense, dense]


def test_a_lull_ends_the_gathering():
    traffic = Traffic()
    assert [traffic.is_dense(9, now) for now in (0, 0.001, 1, 1.001)] == [False, True, False, True]
