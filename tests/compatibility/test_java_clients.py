"""zkCli and Curator's recipes, in chroots, while the proxies die under them."""

import signal
from contextlib import contextmanager

import pytest

from tests.compatibility.java import curator, zkcli
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.parallel]


@pytest.fixture
def chroot(request, rig):
    with rig.client() as client:
        return client.create(f"/{request.node.name}")


@pytest.fixture
def hosts(rig, chroot):
    return ",".join(f"127.0.0.1:{port}" for port in rig.client_ports) + chroot


@contextmanager
def dead(rig, index):
    """Yields a client of the other proxy. Killing both in turn hits the sequencer too."""
    rig.proxies[index].kill()
    with rig.client(1 - index) as client:
        yield client
    rig.proxies[index].start()
    rig.wait_in_sync()


def ask(recipes, command):
    recipes.tell(command)
    return recipes.expect("= ").removeprefix("= ")


def owners(client, parent):
    """The sessions that queue under a recipe's znode, in order."""
    names = sorted(client.get_children(parent), key=lambda name: name[-10:])
    return [str(client.exists(f"{parent}/{name}").ephemeralOwner) for name in names]


def test_zkcli_works_and_keeps_its_session_and_watches_across_deaths(rig, hosts, chroot):
    with zkcli(hosts) as cli:
        for command, answer in (
            ("create /a first", "Created /a"),
            ("create -s -e /a/e-", "Created /a/e-0000000000"),
            ("create -c /box", "Created /box"),
            ("create -t 3600000 /ttl", "Created /ttl"),
            ("ls /", "[a, box, ttl]"),
            ("set -s -v 0 /a second", "dataVersion = 1"),
            ("set -v 0 /a third", "version No is not valid"),
            ("getAllChildrenNumber /a", "1"),
            ("delete /a", "Node not empty"),
            ("addauth digest ann:pw\nwhoami", "digest: ann"),
            ("create /own secret auth::cdrwa\ngetAcl /own", "'digest,'ann:"),
            ("deleteall /box\nsync /\nstat /box", "Node does not exist"),
            ("addWatch /ttl\nget -w /a", "second"),
        ):
            cli.tell(command)
            cli.expect(answer)
        # Stopped, it misses the change, and can learn of it only through setWatches.
        cli.process.send_signal(signal.SIGSTOP)
        with dead(rig, 0):
            pass
        with dead(rig, 1) as other:
            other.set(f"{chroot}/a", b"missed")
            cli.process.send_signal(signal.SIGCONT)
            cli.expect("type:NodeDataChanged path:/a")
            other.create(f"{chroot}/ttl/below")
            cli.expect("type:NodeCreated path:/ttl/below")
            cli.tell("get /own\nls /a\nquit")
            cli.expect("secret")
            cli.expect("[e-0000000000]")
            wait_until(lambda: not other.get_children(f"{chroot}/a"))


def test_curators_latch_mutex_and_cache_hold_across_deaths(rig, hosts, chroot):
    with curator(hosts) as first, curator(hosts) as second:
        sessions = [ask(first, "session"), ask(second, "session")]
        ask(first, "stand")
        wait_until(lambda: ask(first, "leads") == "true")
        ask(first, "acquire")
        ask(second, "stand")
        with rig.client() as other:
            other.create(f"{chroot}/cached/old-0", makepath=True)
            ask(first, "cache")
            wait_until(lambda: ask(first, "cached") == "/cached: /cached/old-0:")
            second.tell("acquire")
            for recipe in ("latch", "mutex"):
                wait_until(lambda recipe=recipe: owners(other, f"{chroot}/{recipe}") == sessions)

        for index in (0, 1):
            with dead(rig, index) as other:
                other.delete(f"{chroot}/cached/old-{index}")
                other.create(f"{chroot}/cached/old-{index + 1}", b"new")
                other.set(f"{chroot}/cached", b"%d" % index)
                wanted = f"/cached:{index} /cached/old-{index + 1}:new"
                wait_until(lambda wanted=wanted: ask(first, "cached") == wanted)
                wait_until(lambda: ask(first, "leads") == "true")
                assert owners(other, f"{chroot}/latch") == sessions
                assert owners(other, f"{chroot}/mutex") == sessions
                assert "= acquire done" not in second.said

        ask(first, "release")
        second.expect("= acquire done")
        assert ask(second, "leads") == "false"
        ask(first, "resign")
        wait_until(lambda: ask(second, "leads") == "true")
        assert [ask(first, "session"), ask(second, "session")] == sessions
        for recipes in (first, second):
            assert "connection RECONNECTED" in recipes.said
            assert "connection LOST" not in recipes.said
