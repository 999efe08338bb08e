"""A Cassandra StoreSLO becomes Ready, shows drivers its proxies, and grows."""

from ipaddress import ip_address

import pytest

from tests.e2e.cluster.host import ClusterError, wait_for
from tests.e2e.release import Release
from tests.e2e.store import Store, document
from tests.sidecar.cassandra.raw import RawClient
from tests.sidecar.cassandra.workload import checked_workload
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError

pytestmark = pytest.mark.timeout(900)


def test_it_grows_and_the_new_duplicate_has_every_write(release: Release) -> None:
    resources = {"requests": {"cpu": "10m"}, "limits": {"memory": "1536Mi"}}
    fields = {"kind": "cassandra", "resources": resources}
    store = Store(release.served, document("events", store=fields, duplicates={"min": 1, "max": 1}))
    store.apply()
    try:
        assert store.settled(1)["endpoint"].endswith(":9042")
        with pytest.raises(ClusterError, match="cannot change its kind"):
            store.change(store={"kind": "zookeeper"})
        with store.cluster.reach("events-client", 9042) as text:
            address = Address.parse(text)
            # Only here is the proxy compiled, and an error takes other code than a result.
            with RawClient(address.port, host=address.host) as client:
                assert client.outcome("SELECT FROM")[0] == Code.SYNTAX_ERROR
                assert client.outcome("SELECT * FROM no.such")[0] == Code.INVALID
            with RawClient(address.port, start=False, host=address.host) as client:
                client.socket.sendall(b"GET / HTTP/1.1\r\n\r\n")
                with pytest.raises(CqlError, match="unsupported protocol version"):
                    client.receive()
            _check_peers(store, address)
            with checked_workload(address.port, "grown", address.host) as workload:
                store.resize(2)
                store.settled(2)
                store.cluster.kubectl("delete", "pod", store.pod(0), "--force", "--grace-period=0")
                workload.goes_on()
    finally:
        store.delete()


def _check_peers(store: Store, service: Address) -> None:
    """Whichever proxy the Service picks lists the other at its pod's address, in both tables."""
    pods = store.objects("pods")
    proxies = {pod["status"]["podIP"] for name, pod in pods.items() if "-proxy-" in name}
    with RawClient(service.port, host=service.host) as client:
        newer = "SELECT native_address, native_port FROM system.peers_v2"
        [(peer, port)] = wait_for("the other proxy", lambda: client.run(newer))
        assert str(ip_address(peer)) in proxies
        assert int.from_bytes(port) == 9042
        assert client.run("SELECT rpc_address FROM system.peers") == [[peer]]
        assert client.run("SELECT rpc_address FROM system.local") != [[peer]]
