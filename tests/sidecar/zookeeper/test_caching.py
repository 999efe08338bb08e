"""A proxy's cache before real duplicates. The comparisons with a plain server run with it too."""

from contextlib import ExitStack
from threading import Event

import pytest
from kazoo.exceptions import NoAuthError
from kazoo.security import make_digest_acl

from tests.sidecar.zookeeper.test_read_policies import total
from zoolander_sidecar.contract import metrics


def test_an_answer_is_served_with_every_store_paused_and_still_sets_its_watch(rig):
    changed = Event()
    with rig.client(0) as reader, rig.client(1) as writer:
        path = reader.create("/cached", b"old")
        assert reader.get(path, watch=lambda _: None)[0] == b"old"
        hits = total(rig.proxies, metrics.CACHE_HITS)
        with rig.client(0) as watcher:
            with ExitStack() as pauses:
                for store in rig.stores.values():
                    pauses.enter_context(store.paused())
                assert watcher.get_async(path, lambda _: changed.set()).get(timeout=60)[0] == b"old"
            assert total(rig.proxies, metrics.CACHE_HITS) == hits + 1
            writer.set(path, b"new")
            assert changed.wait(60)
            assert watcher.get(path)[0] == b"new"


def test_one_callers_answer_is_never_given_to_another(rig):
    with rig.client(0, auth_data=[("digest", "ann:secret")]) as owner, rig.client(0) as stranger:
        path = owner.create("/private", b"hers", [make_digest_acl("ann", "secret", all=True)])
        for _ in range(2):
            assert owner.get(path)[0] == b"hers"
            with pytest.raises(NoAuthError):
                stranger.get(path)
        owner.set_acls(path, [make_digest_acl("bob", "secret", all=True)])
        with pytest.raises(NoAuthError):
            owner.get(path)
