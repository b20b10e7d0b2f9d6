from pathlib import Path

import pytest

from surefix.errors import InputError
from surefix.runtime.loop.shards import Shard, instance_name

CONFIG = Path("surefix.toml")
STATIONS = [f"station-{number}" for number in range(1000)]


def shares(count):
    return [set(filter(Shard(index, count).owns, STATIONS)) for index in range(count)]


def test_each_station_has_one_owner_and_the_shares_are_even():
    assert sorted(name for share in shares(4) for name in share) == sorted(STATIONS)
    assert all(200 < len(share) < 300 for share in shares(4))


def test_one_more_shard_moves_stations_only_to_itself():
    assert all(after < before for before, after in zip(shares(4), shares(5), strict=False))


@pytest.mark.parametrize("text", ["2/2", "-1/2", "1", "a/2", "0/0", "1/2/3", "0/99999"])
def test_a_bad_shard_is_refused(text):
    with pytest.raises(InputError, match="INDEX/COUNT"):
        Shard.parse(text)


def test_a_pod_name_gives_the_index_and_each_shard_has_its_own_name():
    shard = Shard.parse("surefix-12/20")
    assert shard == Shard(12, 20)
    assert instance_name("north", shard, CONFIG) == "north-12"
    assert instance_name("surefix-12", shard, CONFIG) == "surefix-12"
    assert instance_name("north", None, CONFIG) == "north"
