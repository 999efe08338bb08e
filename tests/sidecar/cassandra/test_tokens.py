"""Keys, tokens and shards."""

import random
import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.contract.shard_sets import bits
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.cql.literals import without_json
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.wire import number

TYPES = {
    "ascii": lambda r: f"'{r.randbytes(r.randrange(1, 20)).hex()}'",
    "bigint": lambda r: str(r.randrange(-(2**63), 2**63)),
    "blob": lambda r: f"0x{r.randbytes(r.randrange(1, 50)).hex()}",
    "boolean": lambda r: r.choice(["true", "false"]),
    "date": lambda r: f"'{r.randrange(1900, 2100)}-02-{r.randrange(10, 29)}'",
    "decimal": lambda r: f"{r.uniform(-1e6, 1e6):.{r.randrange(1, 6)}f}",
    "double": lambda r: r.choice([repr(r.uniform(-1e9, 1e9)), "-Infinity"]),
    "float": lambda r: f"{r.uniform(-9, 9):.3f}",
    "inet": lambda r: r.choice([f"'10.200.{r.randrange(256)}.1'", f"'fe80::{r.randrange(9999)}'"]),
    "int": lambda r: str(r.randrange(-(2**31), 2**31)),
    "smallint": lambda r: str(r.randrange(-(2**15), 2**15)),
    "text": lambda r: "'" + "".join(r.choices(["a", "é", "''", "🙂"], k=r.randrange(1, 20))) + "'",
    "time": lambda r: f"'0{r.randrange(10)}:10:{r.randrange(10, 60)}.5'",
    "timestamp": lambda r: r.choice([str(r.randrange(2**41)), f"'2020-01-1{r.randrange(10)}'"]),
    "timeuuid": lambda r: str(uuid.UUID(int=r.getrandbits(128), version=1)),
    "tinyint": lambda r: str(r.randrange(-128, 128)),
    "uuid": lambda r: str(uuid.UUID(int=r.getrandbits(128), version=4)),
    "varint": lambda r: str(r.randrange(-(10**30), 10**30)),
    "frozen<list<int>>": lambda r: str([r.randrange(-9, 9) for _ in range(3)]),
    "frozen<set<text>>": lambda r: "{" + ", ".join(f"'{r.random()}'" for _ in range(3)) + "}",
    "frozen<map<int, text>>": lambda r: f"{{{r.randrange(9)}: 'x', -1: 'y'}}",
    "frozen<tuple<int, text>>": lambda r: f"({r.randrange(-99, 99)}, 'x')",
    "frozen<pair>": lambda r: f"{{one: {r.randrange(-99, 99)}}}",
    "vector<float, 2>": lambda r: f"[{r.randrange(99)}.5, -1.25]",
}


def test_random_keys_of_every_type_have_cassandras_tokens_and_go_where_those_lie(rig, client):
    draw, names = random.Random(1), [f"k{index}" for index in range(len(TYPES))]
    declared = ", ".join(f"{name} {kind}" for name, kind in zip(names, TYPES, strict=True))
    key = ", ".join(names)
    client.run("CREATE TYPE pair (one int, other text)")
    client.run(f"CREATE TABLE typed ({declared}, PRIMARY KEY (({key})))")
    client.run("CREATE TABLE bytes (k blob PRIMARY KEY)")
    for _ in range(15):
        terms = ", ".join(make(draw) for make in TYPES.values())
        client.run(f"INSERT INTO typed ({key}) VALUES ({terms})")

    # A row is found by a scan only in the partition that holds its real token.
    rows = client.run(f"SELECT token({key}), {key} FROM typed")
    assert len(rows) == 15
    for token, *parts in rows:
        assert tokens.token_of(tokens.join_key(parts)) == number(token)
        where = " AND ".join(f"{name} = ?" for name in names)
        assert client.run(f"SELECT token({key}) FROM typed WHERE {where}", *parts) == [[token]]
        # A key of one column is hashed as its bytes, whatever its type.
        asked = ", ".join(["token((blob) ?)"] * len(parts))
        [alone] = client.run(f"SELECT count(*), {asked} FROM bytes WHERE k = 0x00", *parts)
        assert list(map(tokens.token_of, parts)) == list(map(number, alone[1:]))


@settings(max_examples=100, derandomize=True)
@given(st.integers(1, 70), st.randoms())
def test_the_ranges_of_some_shards_hold_just_their_tokens(count, draw):
    sharding, held = Sharding(count), {s for s in range(count) if draw.random() < 0.6}
    found = set()
    for first, last in tokens.ranges(bits(held), sharding):
        start, end = tokens.shard_at(first, sharding), tokens.shard_at(last, sharding)
        assert first == tokens.FIRST_TOKEN or tokens.shard_at(first - 1, sharding) == start - 1
        assert last == tokens.LAST_TOKEN or tokens.shard_at(last + 1, sharding) == end + 1
        found |= set(range(start, end + 1))
    assert found == held


@pytest.mark.parametrize("sharding", [None, Sharding(1), Sharding(7)])
def test_a_partition_that_holds_everything_has_the_whole_ring(sharding):
    assert list(tokens.ranges(-1, sharding)) == [(tokens.FIRST_TOKEN, tokens.LAST_TOKEN)]


def test_a_decimal_key_in_json_is_routed_only_where_its_bytes_are_certain(client):
    client.run("CREATE TABLE prices (k decimal PRIMARY KEY)")
    with pytest.raises(CqlError, match="give a number as a string"):
        client.run("INSERT INTO prices JSON ?", b'{"k": 1.10}')
    for key in ('"1.10"', "-2"):
        client.run("INSERT INTO prices JSON ?", f'{{"k": {key}}}'.encode())
    assert len(client.run("SELECT k FROM prices WHERE k IN (1.10, -2)")) == 2


def test_a_varint_key_is_not_routed_by_the_bytes_of_another_type(client):
    client.run("CREATE TABLE wholes (k varint PRIMARY KEY)")
    with pytest.raises(CqlError, match="hint of another type"):
        client.run("INSERT INTO wholes (k) VALUES ((int) 4)")


def test_minus_zero_in_json_is_zero():
    assert without_json(Cql("fromJson(?)", (b"-0",)), "double") == Cql("0")
