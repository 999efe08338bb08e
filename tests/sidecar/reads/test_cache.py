"""The cache of answers: its bound, and when an answer stops being used."""

from tests.sidecar.reads.test_race import KEYS, Proxy
from zoolander_sidecar.contract.layout import Reads
from zoolander_sidecar.reads.cache import ENTRY_BYTES, MAX_SHARE, AnswerCache
from zoolander_sidecar.reads.race import RacedRead


def cache_of(capacity):
    cache = AnswerCache()
    cache.resize(capacity)
    return cache


def started(proxy, cache, **options):
    read = RacedRead(KEYS, b"question", lambda: None, cache=cache, **options)
    proxy.race.start(read)
    return read


def copies_for(proxy, read):
    before = proxy.race.copies.total()
    assert proxy.world.run(1, until=lambda: read.finished or proxy.race.take(read) is not None)
    return proxy.race.copies.total() - before


def test_a_repeated_read_asks_nobody_until_a_write_changes_its_keys():
    proxy, cache = Proxy(Reads.HEDGE), cache_of(1 << 20)
    for _ in range(3):
        copies_for(proxy, started(proxy, cache))
    assert (proxy.race.copies.total(), proxy.race.cache_hits) == (1, 2)
    proxy.write()
    copies_for(proxy, started(proxy, cache))
    assert (proxy.race.copies.total(), proxy.race.cache_hits) == (2, 2)


def test_a_hit_that_a_write_overtakes_before_its_turn_is_asked_of_a_duplicate():
    proxy, cache = Proxy(Reads.HEDGE), cache_of(1 << 20)
    copies_for(proxy, started(proxy, cache))
    read = started(proxy, cache)
    proxy.write()
    assert (copies_for(proxy, read), proxy.race.cache_hits) == (1, 0)


def test_an_answer_that_was_allowed_to_be_stale_and_is_so_is_not_kept():
    proxy, cache = Proxy(Reads.HEDGE), cache_of(1 << 20)
    read = started(proxy, cache, allow_stale=True)
    proxy.write()
    assert (copies_for(proxy, read), cache.size) == (0, 0)


def test_it_keeps_within_its_bound_by_dropping_what_was_used_least_recently():
    commits, size = Proxy(Reads.HEDGE).commits, ENTRY_BYTES + 2
    cache = cache_of(MAX_SHARE * size)
    for number in range(100):
        cache.put(b"%02d" % number, b"", commits)
        assert cache.get(b"00", KEYS, commits) == b""
    cache.put(b"00", b"too large", commits)
    kept = [n for n in range(100) if cache.get(b"%02d" % n, KEYS, commits) is not None]
    assert (kept, cache.size) == (list(range(85, 100)), 15 * size)
    cache.resize(0)
    assert cache.size == 0
