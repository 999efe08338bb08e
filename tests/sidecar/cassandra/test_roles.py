"""A store with passwords and without sharding."""

import pytest

from cassandra import InvalidRequest, Unauthorized
from cassandra.auth import PlainTextAuthProvider
from cassandra.cluster import NoHostAvailable
from tests.sidecar.cassandra.rigs import CassandraRig
from tests.support.cassandra import session
from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, STORE_PASSWORD

pytestmark = pytest.mark.timeout(600)
GUARDED = {
    "authenticator": "PasswordAuthenticator",
    "authorizer": "CassandraAuthorizer",
    "dynamic_data_masking_enabled": "true",
}
STRICTER = {"columns_per_table_fail_threshold": "1", "drop_truncate_table_enabled": "false"}
SECRET = "correct horse"


@pytest.mark.slow
def test_passwords_and_permissions_hold_on_a_duplicate_that_joined_later(tmp_path):
    def as_role(role, password):
        return session(rig.client_ports[0], auth_provider=PlainTextAuthProvider(role, password))

    with CassandraRig(tmp_path, [2], config=GUARDED) as rig:
        with as_role("cassandra", "cassandra") as admin:
            for statement in (
                f"CREATE ROLE clerk WITH LOGIN = true AND PASSWORD = '{SECRET}'",
                "CREATE ROLE IF NOT EXISTS clerk WITH LOGIN = true AND PASSWORD = 'not taken'",
                "CREATE KEYSPACE bank WITH replication = {'class': 'SimpleStrategy'}",
                "CREATE TABLE bank.accounts (id int PRIMARY KEY, balance int)",
                "GRANT CREATE ON KEYSPACE bank TO clerk",
                "USE bank",
                "GRANT SELECT ON accounts TO clerk",
                "BEGIN BATCH INSERT INTO bank.accounts (id, balance) VALUES (1, 5); "
                "INSERT INTO bank.accounts (id, balance) VALUES (2, 7); APPLY BATCH",
                "ALTER ROLE cassandra WITH PASSWORD = 'changed'",
                "CREATE USER Cassandra WITH PASSWORD 'namesake'",
            ):
                admin.execute(statement)
            roles = {role for role, *_ in admin.execute("LIST ROLES")}
            assert roles == {"cassandra", "Cassandra", "clerk"}
            with as_role("Cassandra", "namesake") as namesake, pytest.raises(Unauthorized):
                namesake.execute("SELECT * FROM bank.accounts")
            with as_role("clerk", SECRET) as clerk:
                clerk.execute("CREATE TABLE bank.notes (id int PRIMARY KEY)")
                clerk.execute("CREATE TABLE bank.memos (id int PRIMARY KEY, text text)")
                clerk.execute("TRUNCATE bank.memos")
            admin.execute("CREATE TABLE bank.cards (id int MASKED WITH mask_null() PRIMARY KEY)")
            for right in ("SELECT", "MODIFY", "SELECT_MASKED"):
                admin.execute(f"GRANT {right} ON bank.cards TO clerk")
            with as_role("clerk", SECRET) as clerk:
                first = "INSERT INTO bank.cards (id) VALUES (1) IF NOT EXISTS"
                assert [clerk.execute(first).was_applied for _ in range(2)] == [True, False]
            assert "zoolander" not in str(list(admin.execute("LIST ALL PERMISSIONS")))
            assert list(admin.execute("SELECT count(*) FROM system_auth.roles")) == [(3,)]

        # A guardrail that comes later must not keep a duplicate from being rebuilt.
        rig.stores[0, 1].config = GUARDED | STRICTER
        rig.replace_volume(0, 1)
        rig.wait_in_sync()
        rig.wait_until_applied(0)
        # Had it replayed the log, it would have refused a table and been found to differ.
        assert not [proxy for proxy in rig.proxies if "differ" in proxy.log.read_text()]
        rights = []
        for duplicate in (0, 1):
            with rig.direct(0, duplicate) as store:
                store.log_in(INTERNAL, STORE_PASSWORD)
                found = store.run("SELECT * FROM system_auth.role_permissions")
                rights.append([row for row in found if row[1].startswith(b"data/bank")])
        assert rights[0] == rights[1]
        rig.stores[0, 0].kill()
        with as_role("clerk", SECRET) as clerk, as_role("cassandra", "changed") as admin:
            assert list(clerk.execute("SELECT sum(balance) FROM bank.accounts")) == [(12,)]
            clerk.execute("INSERT INTO bank.notes (id) VALUES (1)")
            clerk.execute("INSERT INTO bank.memos (id) VALUES (1)")
            with pytest.raises(InvalidRequest, match="Guardrail"):
                clerk.execute("TRUNCATE bank.memos")
            for forbidden in (
                "UPDATE bank.accounts SET balance = 9 WHERE id = 1",
                "UPDATE bank.accounts SET balance = 9 WHERE id = 1 IF EXISTS",
                "TRUNCATE bank.accounts",
                "ALTER ROLE cassandra WITH PASSWORD = 'stolen'",
            ):
                with pytest.raises(Unauthorized):
                    clerk.execute(forbidden)
            admin.execute("REVOKE SELECT ON bank.accounts FROM clerk")
            with pytest.raises(Unauthorized):
                clerk.execute("SELECT * FROM bank.accounts")
        for role, password in (
            ("clerk", "not taken"),
            ("clerk", "cassandra"),
            ("cassandra", "cassandra"),
            ("cassandra", "stolen"),
            ("cassandra", "namesake"),
            ("zoolander_internal", "cassandra"),
        ):
            with pytest.raises(NoHostAvailable, match="incorrect"), as_role(role, password):
                pass
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if SECRET.encode() in path.read_bytes()]
