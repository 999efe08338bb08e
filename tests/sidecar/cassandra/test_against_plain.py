"""Through the proxy, while shards move and duplicates are rebuilt, it is a plain Cassandra."""

import time
from itertools import zip_longest

import pytest

from tests.sidecar.cassandra.random_statements import DUMPS, MISTAKES, SCHEMA, Statements
from tests.sidecar.cassandra.raw import RawClient
from zoolander_sidecar.contract.admin import MoveStage
from zoolander_sidecar.protocols.cassandra import tokens

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def first_difference(got, expected):
    if type(got) is not type(expected) or not isinstance(got, list | tuple):
        return got, expected
    for own, other in zip_longest(got, expected):
        if own != other:
            is_row = isinstance(own, list) and not any(isinstance(cell, list) for cell in own)
            return (own, other) if is_row else first_difference(own, other)
    return None


class Comparison:
    def __init__(self, plain, proxied, keyspace, seed):
        self.clients, self.keyspace = (plain, proxied), keyspace
        self.now = int(time.time())
        self.statements = Statements(seed, self.now)
        for statement in (*SCHEMA, "USE {k}"):
            for client in self.clients:
                client.run(statement.format(k=keyspace))

    def same(self, text, *values, **options):
        expected, got = (client.outcome(text, *values, **options) for client in self.clients)
        assert got == expected, (text, values, options, first_difference(got, expected))

    def go_on(self, count):
        for _ in range(count):
            text, values, options = next(self.statements)
            self.same(text, *values, **options)

    def same_data(self):
        for dump in DUMPS.values():
            self.same(dump, now=self.now)

    def during_move(self, rig, shards, target):
        rig.start_move(shards, target)
        while MoveStage.DONE not in rig.move_stages():
            self.go_on(5)
        assert rig.finish_move()
        self.same_data()

    def duplicates_agree(self, rig):
        rig.wait_until_applied(0)
        held = sum(2 << shard for shard, holder in enumerate(rig.shards) if holder == 0)
        keys = {"wide": "a, b", "narrow": '"Key"', "counts": "a", "guarded": "a", "lone": "a"}
        dumps = DUMPS | {"guarded": "SELECT a, c, s, v, l, WRITETIME(v), TTL(v) FROM guarded"}
        with rig.direct(0, 0) as one, rig.direct(0, 1) as other:
            for table, key in keys.items():
                for first, last in tokens.ranges(held, rig.sharding):
                    text = (
                        f"{dumps[table]} WHERE token({key}) >= {first} AND token({key}) <= {last}"
                    )
                    options = {"keyspace": self.keyspace, "now": self.now}
                    assert one.run(text, **options) == other.run(text, **options)


def compare(rig, plain, seed, count):
    with RawClient(plain.port) as expected, rig.raw(seed % 2) as proxied:
        comparison = Comparison(expected, proxied, f"random_{seed}", seed)
        for mistake in MISTAKES:
            comparison.same(mistake)
        comparison.go_on(2 * count)
        comparison.duplicates_agree(rig)
        for _ in ("away", "and back"):
            ours, theirs = ([s for s, at in enumerate(rig.shards) if at == p] for p in (0, 1))
            comparison.during_move(rig, theirs, 0)
            comparison.during_move(rig, ours, 1)
            comparison.go_on(count)

        rig.replace_volume(0, 1)
        comparison.go_on(count)
        rig.wait_in_sync()
        # The copy must answer alone, and hide late writes just as the original would.
        with rig.stores[0, 0].paused():
            comparison.go_on(count // 2)
            comparison.same_data()
        rig.wait_in_sync()
        comparison.duplicates_agree(rig)


@pytest.mark.parametrize("kind", ["conditional", "combined"])
def test_each_kind_of_statement_is_accepted_and_refused_alike(rig, plain, kind):
    with RawClient(plain.port) as expected, rig.raw() as proxied:
        comparison = Comparison(expected, proxied, f"only_{kind}", seed=7)
        comparison.go_on(150)
        comparison.statements.only(kind)
        comparison.go_on(500)
        comparison.same_data()


def test_a_scan_needs_filtering_and_heeds_its_limit_as_it_would_on_one_node(rig, plain):
    with RawClient(plain.port) as expected, rig.raw() as proxied:
        comparison = Comparison(expected, proxied, "scanned", seed=0)
        comparison.same("CREATE INDEX ON guarded (v)")
        for a in range(9):
            comparison.same(f"INSERT INTO guarded (a, c, v) VALUES ({a}, 1, 1)")
        comparison.same("SELECT * FROM guarded WHERE v = 1 AND c = 1")
        comparison.same("SELECT DISTINCT a, count(a) FROM guarded GROUP BY a LIMIT 2")
        comparison.same("SELECT * FROM guarded WHERE a IN (1, 2) ORDER BY c LIMIT 0", page_size=5)
        for nothing in (None, b"null"):
            comparison.same("INSERT INTO guarded JSON ?", nothing)


def test_random_statements_have_the_same_results_and_errors(rig, plain):
    compare(rig, plain, seed=1, count=150)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2, 6))
def test_many_more_random_statements(rig, plain, seed):
    compare(rig, plain, seed, count=600)
