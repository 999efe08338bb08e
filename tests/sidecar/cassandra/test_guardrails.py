"""The guardrails that `store.config` accepts act on a role as they do on a plain Cassandra."""

import re
from contextlib import suppress

import pytest

from tests.sidecar.cassandra.raw import RawClient
from tests.sidecar.cassandra.rigs import CassandraRig
from tests.support.cassandra import CassandraServer
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.protocols.cassandra.catalog import ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.errors import CqlError

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
GUARDRAILS = {
    "authenticator": "PasswordAuthenticator",
    "allow_filtering_enabled": "false",
    "alter_table_enabled": "false",
    "batch_size_fail_threshold": "2KiB",
    "column_value_size_fail_threshold": "4KiB",
    "columns_per_table_fail_threshold": "5",
    "drop_truncate_table_enabled": "false",
    "group_by_enabled": "false",
    "items_per_collection_fail_threshold": "3",
    "items_per_collection_warn_threshold": "2",
    "non_partition_restricted_index_query_enabled": "false",
    "read_before_write_list_operations_enabled": "false",
    "secondary_indexes_per_table_fail_threshold": "1",
}
KEYS = "0, 1, 2, 3, 4, 5, 6, 7"
STATEMENTS = (
    f"CREATE KEYSPACE guarded WITH {ONE_REPLICA}",
    "USE guarded",
    "CREATE TABLE t (k int, c int, v text, l list<int>, s set<int>, PRIMARY KEY (k, c))",
    "CREATE TABLE wide (k int PRIMARY KEY, a int, b int, c int, d int, e int)",
    "CREATE INDEX ON t (s) USING 'sai'",
    "CREATE INDEX ON t (l) USING 'sai'",
    f"UPDATE t SET l = [1, 2], v = 'short' WHERE k IN ({KEYS}) AND c IN (1, 2)",
    f"UPDATE t SET s = {{1, 2, 3, 4}} WHERE k IN ({KEYS}) AND c = 1",
    "UPDATE t SET s = {1, 2, 3} WHERE k = 1 AND c = 1",
    f"UPDATE t SET l[0] = 5 WHERE k IN ({KEYS}) AND c = 1",
    "UPDATE t SET l = l - [1] WHERE k = 1 AND c = 1",
    f"INSERT INTO t (k, c, v) VALUES (1, 3, '{'x' * 3000}')",
    f"INSERT INTO t (k, c, v) VALUES (1, 4, '{'x' * 5000}')",
    f"INSERT INTO t (k, c, v) VALUES (1, 5, '{'x' * 5000}') IF NOT EXISTS",
    "BEGIN BATCH {} APPLY BATCH".format(
        " ".join(f"INSERT INTO t (k, c, v) VALUES ({k}, 6, '{'x' * 500}');" for k in range(8))
    ),
    "DELETE FROM t WHERE k = 2 AND c = 2 IF EXISTS",
    "SELECT k, c FROM t WHERE v = 'short' ALLOW FILTERING",
    "SELECT k, c FROM t WHERE s CONTAINS 1",
    "SELECT k, count(*) FROM t GROUP BY k",
    f"SELECT k, max(c) FROM t WHERE k IN ({KEYS}) GROUP BY k",
    "SELECT count(*), max(c) FROM t",
    "ALTER TABLE t DROP v",
    "TRUNCATE t",
    "DROP TABLE t",
    "SELECT * FROM t",
)


def make_clerk(port):
    def log_in():
        with RawClient(port) as admin, suppress(CqlError):
            admin.log_in("cassandra", "cassandra")
            admin.run("CREATE ROLE clerk WITH LOGIN = true AND PASSWORD = 'clerk'")
            return True
        return False

    wait_until(log_in)
    clerk = RawClient(port)
    clerk.log_in("clerk", "clerk")
    return clerk


def outcome(client, text):
    """With the guardrails of which it is warned, but for a warning that repeats the error."""
    result = client.outcome(text)
    warnings = " ".join(each for each in client.warnings if each != result[1])
    return result, set(re.findall(r"Guardrail \w+", warnings))


def test_accepted_guardrails_refuse_and_warn_alike_and_hold_up_no_move(tmp_path):
    with (
        CassandraServer(tmp_path / "plain", GUARDRAILS) as plain,
        CassandraRig(tmp_path / "rig", [1, 1], Sharding(8), GUARDRAILS) as rig,
    ):
        rig.move_shards([1, 2, 5, 7], 1)
        with (
            make_clerk(plain.wait_until_up().port) as one,
            make_clerk(rig.client_ports[0]) as other,
        ):
            expected = {text: outcome(one, text) for text in STATEMENTS}
            assert {text: outcome(other, text) for text in STATEMENTS} == expected
            assert len(set(re.findall(r"Guardrail \w+", repr(expected)))) >= 10
            rig.move_shards([1, 2, 5, 7], 0)
            rig.move_shards([0, 3, 4, 6], 1)
            assert other.run("SELECT * FROM t") == one.run("SELECT * FROM t")
