from surefix.frozen import frozen


@frozen
class Point:
    east: float
    north: float = 0.0


@frozen
class Other(Point):
    pass


def test_values_are_compared_hashed_and_shown_by_their_fields():
    assert Point(1.0) == Point(1.0, 0.0) != Point(1.0, 2.0)
    assert Point(1.0) != Other(1.0)
    assert len({Point(1.0), Point(1.0), Point(2.0)}) == 2
    assert repr(Other(1.0)) == "Other(east=1.0, north=0.0)"
