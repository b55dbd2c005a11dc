"""The test of association between moves."""

from helpers import histories

from crgof._gof.movement import movement_shares
from crgof._histories.plan import Plan


def test_the_toy_tables_of_movement():
    """Jeyam's thesis, Tables 3.3, 3.20 and 3.22."""

    def found(ch, version):
        return movement_shares(Plan(histories(ch)), version, 1).select("state", "before", "after").collect().rows()

    assert [found(ch, 0) for ch in ("3210112320", "2113121321", "1133333333", "3200000000")] == [
        [(1, 2 / 3, 3 / 4)],
        [(1, 3 / 4, 1)],
        [(3, 1 / 4, 0)],
        [],
    ]
    assert [found(ch, 1)[0][1:] for ch in ("111131", "212111")] == [(0, 1), (1, 0)]
    assert [found(ch, 2)[0][1:] for ch in ("32313", "111131", "212111")] == [(1, 1), (0, 2 / 3), (1, 0)]
