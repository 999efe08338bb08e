"""The four-letter words have ZooKeeper's form, and true values."""

import re
import socket
from pathlib import Path

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.configured import settings
from tests.sidecar.zookeeper.raw import RawClient
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.zookeeper import WORDS

EPHEMERAL = 1


def ask(port, word):
    """As `echo WORD | nc -N` does."""
    with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
        connection.sendall(f"{word}\n".encode())
        connection.shutdown(socket.SHUT_WR)
        return b"".join(iter(lambda: connection.recv(65536), b"")).decode()


def mntr(port):
    pairs = (line.split("\t") for line in ask(port, "mntr").splitlines())
    return {key[3:]: float(value) if value[-1].isdigit() else value for key, value in pairs}


@pytest.fixture(scope="module")
def port(configured):
    with settings(configured, words=WORDS, tick_ms=3000, max_connections_per_address=70):
        yield configured.client_ports[0]


@pytest.fixture
def client(port):
    wait_until(lambda: mntr(port)["num_alive_connections"] == 1)
    with RawClient(port, timeout_ms=30_000) as client:
        yield client
        client.ok(raw.CLOSE)


def test_mntr_counts_what_a_client_does(configured, port, client):
    assert ask(port, "srst") == "Server stats reset.\n"
    before = mntr(port)
    assert (before["packets_received"], before["packets_sent"], before["max_latency"]) == (0, 0, 0)
    client.ok(raw.CREATE, "/counted", b"12345", raw.OPEN, 0)
    client.ok(raw.CREATE, "/counted/e", b"", raw.OPEN, EPHEMERAL)
    client.ok(raw.ADD_WATCH, "/counted", 0)
    client.ok(raw.SET_DATA, "/counted", b"123", -1)
    after = wait_until(lambda: (now := mntr(port))["znode_count"] > before["znode_count"] and now)
    grown = {"znode_count": 2, "watch_count": 1, "packets_received": 4, "packets_sent": 5}
    grown["approximate_data_size"] = len("/counted" + "123" + "/counted/e")
    assert {key: after[key] - before[key] for key in grown} == grown
    assert after["ephemerals_count"] == before["ephemerals_count"] + 1
    assert (after["num_alive_connections"], after["outstanding_requests"]) == (2, 0)
    assert after["min_latency"] <= after["avg_latency"] <= after["max_latency"]
    assert after["avg_latency"] > 0
    files = len(list(Path(f"/proc/{configured.proxies[0].pid}/fd").iterdir()))
    assert abs(after["open_file_descriptor_count"] - files) <= 2
    assert after["max_file_descriptor_count"] > files


def test_stat_is_srvr_with_the_clients(port, client):
    client.ok(raw.SYNC, "/")
    znodes = client.ok(raw.COUNT_CHILDREN, "/") + 1
    version = r"Zookeeper version: 3\.9\.\S+\n"
    clients = r"Clients:\n( /127\.0\.0\.1:\d+\[1\]\(queued=0,recved=\d+,sent=\d+\)\n){2}\n"
    rest = (
        r"Latency min/avg/max: \d+/\d+\.\d+/\d+\nReceived: \d+\nSent: \d+\nConnections: 2\n"
        rf"Outstanding: 0\nZxid: (?P<zxid>0x\w+)\nMode: standalone\nNode count: {znodes}\n"
    )
    assert re.fullmatch(version + clients + rest, ask(port, "stat"))
    assert int(re.fullmatch(version + rest, ask(port, "srvr"))["zxid"], 16) >= client.zxid


def test_cons_shows_a_sessions_last_call_until_it_is_reset(port, client):
    def line():
        (found,) = (each for each in ask(port, "cons").splitlines() if "sid=" in each)
        return found

    client.ok(raw.GET_DATA, "/", False)
    assert re.fullmatch(
        rf" /127\.0\.0\.1:{client.socket.getsockname()[1]}\[1\]\(queued=0,recved=2,sent=2,"
        rf"sid={client.session:#x},lop=GETD,est=\d{{13}},to=30000,lcxid=0x1,"
        rf"lzxid={client.zxid:#x},lresp=\d+,llat=(\d+),minlat=\1,avglat=\1,maxlat=\1\)",
        line(),
    )
    assert ask(port, "crst") == "Connection stats reset.\n"
    assert f"recved=0,sent=0,sid={client.session:#x},lop=NA" in line()


def test_watches_and_ephemerals_are_listed_and_a_path_stays_one_line(port, client):
    session = f"{client.session:#x}"
    client.call(raw.EXISTS, "/a\n0x1", True)
    assert ask(port, "wchs") == "1 connections watching 1 paths\nTotal watches:1\n"
    assert ask(port, "wchc") == f"{session}\n\t/a\\n0x1\n\n"
    assert ask(port, "wchp") == f"/a\\n0x1\n\t{session}\n\n"
    client.ok(raw.CREATE, "/dumped", b"", raw.OPEN, EPHEMERAL)
    dump = ask(port, "dump")
    assert f"\n{session}\t30000ms\n" in dump
    assert f"\n{session}:\n\t/dumped\n" in dump


def test_a_long_answer_says_that_it_is_cut(port, client):
    for number in range(17):
        client.ok(raw.ADD_WATCH, f"/{number}".ljust(1_000_000, "x"), 0)
    *paths, last = ask(port, "wchc").splitlines()[1:]
    assert (len(paths), last) == (16, "The rest is left out: an answer may have 16777216 bytes.")


def test_solr_finds_one_standalone_server_and_no_ensemble(configured, port):
    ports = configured.client_ports
    assert [ask(each, "ruok") for each in ports] == ["imok", "imok"]
    assert [mntr(each)["server_state"] for each in ports] == ["standalone", "secondary"]
    assert dict(line.split("=") for line in ask(port, "conf").splitlines()) == {
        "clientPort": str(port),
        "secureClientPort": "-1",
        "tickTime": "3000",
        "maxClientCnxns": "70",
        "minSessionTimeout": "4000",
        "maxSessionTimeout": "40000",
        "serverId": "0",
    }


def test_only_the_listed_words_are_answered(configured, port):
    with settings(configured, words=("srvr",)):
        assert "Mode: " in ask(port, "srvr")
        for word in ("ruok", "mntr", "kill"):
            assert (
                ask(port, word) == f"{word} is not executed because it is not in the whitelist.\n"
            )
