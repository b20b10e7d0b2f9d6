import pytest

from surefix.errors import InputError
from surefix.recordings.bursts import BURST, in_bursts


@pytest.mark.parametrize("count", [0, 1, BURST - 1, BURST, BURST + 1, 3 * BURST])
def test_an_error_comes_after_all_that_was_read_before_it(count):
    def damaged():
        yield from range(count)
        raise InputError("cut short")

    assert list(in_bursts(range(count))) == list(range(count))
    items = in_bursts(damaged())
    assert [next(items) for _ in range(count)] == list(range(count))
    with pytest.raises(InputError, match="cut short"):
        next(items)


def test_it_reads_one_burst_ahead_and_no_more():
    source = iter(range(100))
    assert next(in_bursts(source)) == 0 and next(source) == BURST
