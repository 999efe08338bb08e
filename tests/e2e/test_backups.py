"""A store is backed up on a schedule to a real S3 server, and another starts from that."""

import json
import socket
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.e2e.cluster import programs
from tests.e2e.cluster.client import Cluster
from tests.e2e.cluster.host import wait_for
from tests.e2e.cluster.namespaces import new_namespace
from tests.e2e.ledger import Ledger, session
from tests.e2e.release import Release
from tests.e2e.store import Store, condition, document, holds

pytestmark = [pytest.mark.timeout(900), pytest.mark.parallel]
KEYS = {"AWS_ACCESS_KEY_ID": "backups", "AWS_SECRET_ACCESS_KEY": "not a real secret"}
ONE = {"min": 1, "max": 1}
OTHERS = [
    "shop/notes.txt",
    *(f"shop/{name}-20200101T000000Z.backup.gz" for name in ("orders", "other")),
]
"""What no store deletes, an earlier store's backup among it."""


@pytest.fixture
def s3(cluster: Cluster, tmp_path: Path) -> Iterator[Any]:
    """A client of a server on this machine, at the address by which the nodes reach it."""
    [node, *_] = cluster.get("node", cluster.workers()[0])["status"]["addresses"]
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((node["address"], 1))  # Which sends nothing.
        host = probe.getsockname()[0]
    key_id, key = KEYS.values()
    user = {
        "name": "tests",
        "credentials": [{"accessKey": key_id, "secretKey": key}],
        "actions": ["Admin"],
    }
    (tmp_path / "s3.json").write_text(json.dumps({"identities": [user]}))
    command = [programs.seaweedfs(), "server", "-s3", "-s3.config=s3.json", "-dir=.", f"-ip={host}"]
    command += ["-master.volumeSizeLimitMB=16", "-volume.minFreeSpace=0", "-volume.max=40"]
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log) as server,
    ):
        try:
            client = boto3.client(
                "s3",
                endpoint_url=f"http://{host}:8333",
                region_name="us-east-1",
                aws_access_key_id=key_id,
                aws_secret_access_key=key,
                config=Config(request_checksum_calculation="when_required"),
            )

            def has_bucket() -> object:
                assert server.poll() is None, (tmp_path / "log").read_text()
                with suppress(BotoCoreError, ClientError):
                    return client.create_bucket(Bucket="backups")
                return None

            wait_for("the S3 server", has_bucket)
            yield client
        finally:
            server.kill()


def put_keys(cluster: Cluster) -> None:
    head = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "s3"}}
    cluster.apply(head | {"stringData": KEYS})


def test_a_scheduled_backup_outlives_its_namespace_and_starts_a_new_store(
    release: Release, s3: Any
) -> None:
    def objects() -> list[str]:
        return [each["Key"] for each in s3.list_objects_v2(Bucket="backups")["Contents"]]

    bucket = {"url": "s3://backups/shop", "endpoint": s3.meta.endpoint_url, "secretName": "s3"}
    backup, listed = bucket | {"schedule": "* * * * *", "keep": 2}, release.values["namespaces"]
    with new_namespace() as doomed:
        release.upgrade({"namespaces": [*listed, doomed.namespace]})
        try:
            put_keys(doomed)
            first = Store(doomed, document("orders", duplicates=ONE))
            first.apply()
            first.settled(1)
            with Ledger(first) as ledger:
                ledger.check()
            times = (datetime.now(UTC) - timedelta(seconds=ago) for ago in (2, 1))
            old = [f"shop/orders-{time:%Y%m%dT%H%M%SZ}.backup.gz" for time in times]
            for key in (*OTHERS, *old):
                s3.put_object(Bucket="backups", Key=key, Body=b"x")
            first.change(backup=backup)
            assert first.until(
                "to be backed up", lambda s: "lastBackupTime" in s and holds(s, "BackedUp")
            )
            first.change(backup=None)
            wait_for("the schedule to end", lambda: not first.objects("cronjobs"))
        finally:
            release.upgrade({"namespaces": listed})
    *kept, newest = (key for key in objects() if key not in OTHERS)
    assert (len(kept), old[0] in kept, set(OTHERS) < set(objects())) == (1, False, True)

    put_keys(release.served)
    second = Store(release.served, document("orders", duplicates=ONE, restore=bucket))
    second.apply()
    try:
        status = second.until("to say what is wrong", lambda s: "keeps failing" in s["decision"])
        assert "has backups of orders and other" in status["decision"]
        assert condition(status, "Ready")["reason"] == "Restoring"
        slices = second.cluster.get(
            "endpointslices", "--selector=kubernetes.io/service-name=orders-client"
        )
        assert not any(each["endpoints"] for each in slices["items"])
        second.change(restore={"url": f"s3://backups/{newest}"})
        second.settled(1)
        ledger.check_in(second)

        # The same resource, applied to the same volumes, restores nothing again.
        with session(second) as client:
            client.delete("/ledger", recursive=True)
        second.delete()
        second.apply()
        second.settled(1)
        with session(second) as client:
            assert not client.exists("/ledger")
    finally:
        second.delete()
