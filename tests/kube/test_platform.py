"""What the platform asks of the API, for objects that an earlier step or release left."""

import asyncio
import base64
import copy

import pytest

from tests.support.blueprints import IDENTITY, NOON, blueprint, node, pod
from zoolander.kube.kinds import Kind
from zoolander.kube.machines import Machines
from zoolander.kube.manifests import protection
from zoolander.kube.manifests.duplicates import duplicate_template, stateful_set
from zoolander.kube.manifests.members import member_template
from zoolander.kube.manifests.proxies import proxy_template
from zoolander.kube.manifests.witnesses import witness_template
from zoolander.kube.platform import KubePlatform
from zoolander_sidecar.contract.layout import WITNESS

ENSEMBLE = {"kind": "zookeeper", "nodesPerDuplicate": 3}
OLD, NEW = blueprint(store=ENSEMBLE, image="zoolander:0"), blueprint(store=ENSEMBLE)


class Objects:
    """Stands in for the API, with controllers that observe at once and do nothing."""

    def __init__(self):
        self.stored, self.deleted, self.patches, self.nodes = {}, [], {}, []
        self.put(Kind.SECRET, protection.secret(IDENTITY, NEW.secret))

    def put(self, kind, item):
        own = {"labels": IDENTITY.data_labels, "resourceVersion": "1", "generation": 1}
        own["creationTimestamp"] = NOON
        item = {"status": {"observedGeneration": 1}} | item | {"metadata": own | item["metadata"]}
        self.stored[kind, item["metadata"]["name"]] = item
        return item

    async def get(self, kind, namespace, name):
        return self.stored.get((kind, name))

    async def find(self, kind, namespace, labels):
        found = (item for (each, _), item in self.stored.items() if each is kind)
        return [item for item in found if labels.items() <= item["metadata"]["labels"].items()]

    async def apply(self, manifest):
        return self.put(Kind.of(manifest), manifest)

    async def delete(self, kind, seen, *, orphan=False, force=False):
        del self.stored[kind, seen["metadata"]["name"]]
        self.deleted.append(seen["metadata"]["name"] + " alone" * orphan + " by force" * force)

    async def patch(self, kind, seen, changes):
        self.patches[seen["metadata"]["name"]] = changes

    async def warnings(self, namespace, reason):
        return [item for (kind, _), item in self.stored.items() if kind is Kind.EVENT]

    def step(self, duplicates, *, made=NEW, witnessed=(), restart=None, delete=None, replace=None):
        """Returns the nodes that it saw, by duplicate."""

        async def take():
            platform = KubePlatform(self, IDENTITY, made.installation, Machines(self.nodes))
            survey = await platform.survey(made.spec)
            await platform.provide(made.spec, {0: duplicates}, witnessed, 2)
            if restart is not None:
                await platform.restart(made.spec, 0, restart)
            if delete is not None:
                await platform.delete_volume(0, delete)
            if replace is not None:
                await platform.replace_volume(0, replace)
            return {each.duplicate: each for each in survey.nodes}

        return asyncio.run(take())


@pytest.fixture
def first_release():
    """Two ensembles whose members have been rolled, and whose agents have no claims."""
    api, claimless = Objects(), stateful_set(OLD, 0, 2)
    del claimless["spec"]["volumeClaimTemplates"]
    api.put(Kind.STATEFUL_SET, claimless)
    for index in (0, 1):
        api.put(Kind.POD, pod(f"carts-p0-{index}", duplicate_template(OLD, 0), claim=False))
        for member in range(3):
            api.put(Kind.POD, pod(f"carts-p0-{index}m-{member}", member_template(NEW, 0, index)))
    return api


def test_a_stateful_set_with_no_claims_is_replaced_under_its_pods(first_release):
    first_release.step(2, restart=1)
    first_release.step(2)
    assert first_release.deleted == ["carts-p0 alone"]
    assert first_release.stored[Kind.STATEFUL_SET, "carts-p0"]["spec"]["volumeClaimTemplates"]


def test_it_is_left_as_it_is_while_paused(first_release):
    before = first_release.stored[Kind.STATEFUL_SET, "carts-p0"]
    first_release.step(2, made=blueprint(store=ENSEMBLE, mode="paused"))
    assert first_release.stored[Kind.STATEFUL_SET, "carts-p0"] is before


@pytest.mark.parametrize("lost", [False, True])
def test_the_lowest_agent_with_no_claim_goes_first_as_no_higher_pod_can_be_made(
    first_release, lost
):
    first_release.step(2)
    first_release.step(2)
    if lost:
        del first_release.stored[Kind.POD, "carts-p0-1"]
        first_release.put(Kind.CLAIM, {"metadata": {"name": "data-carts-p0-1"}})
    assert first_release.step(2, restart=1)[1].outdated
    assert first_release.deleted == ["carts-p0 alone", "carts-p0-0"]


def test_an_ensembles_witness_is_restarted_though_it_has_no_members():
    api = Objects()
    api.put(Kind.POD, pod("carts-p0w-0", witness_template(OLD, 0)))
    api.step(2, witnessed={0}, restart=WITNESS)
    assert api.deleted == ["carts-p0w-0"]


def test_a_witnesss_claim_is_deleted_only_after_its_stateful_set_and_its_pod():
    api = Objects()
    api.step(1, witnessed={0})
    api.put(Kind.POD, pod("carts-p0w-0", witness_template(NEW, 0)))
    api.put(Kind.CLAIM, {"metadata": {"name": "data-carts-p0w-0"}})
    for _ in range(2):
        api.step(1, delete=WITNESS)
    assert api.deleted == ["carts-p0w"]
    del api.stored[Kind.POD, "carts-p0w-0"]
    api.step(1, delete=WITNESS)
    assert api.deleted == ["carts-p0w", "data-carts-p0w-0"]
    assert WITNESS not in api.step(1)


def surveyed(api, made):
    platform = KubePlatform(api, IDENTITY, made.installation, Machines(api.nodes))
    survey = asyncio.run(platform.survey(made.spec))
    asyncio.run(platform.provide(made.spec, {0: 2}, {0}, 2))
    return survey, platform.diagnostics


@pytest.mark.parametrize(("resources", "mebibytes"), [({}, 512), ({"memory": "3Gi"}, 1536)])
def test_the_loop_is_told_the_heap_that_the_pods_are_given(resources, mebibytes):
    made = blueprint(store={"kind": "zookeeper", "resources": {"limits": resources}})
    assert surveyed(Objects(), made)[0].heap_bytes == mebibytes << 20
    variables = duplicate_template(made, 0)["spec"]["containers"][0]["env"]
    assert {"name": "ZK_SERVER_HEAP", "value": str(mebibytes)} in variables


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        (None, "the Secret people, which spec.sasl names, does not exist"),
        ({"user": b"a:b"}, "the Secret people, which spec.sasl names, lacks the key users"),
        ({"users": b"a:b\nc"}, "line 2 of the Secret people is not of the form NAME:PASSWORD"),
        ({"users": b"a:b\n"}, None),
    ],
)
def test_users_that_no_proxy_would_start_with_are_an_obstacle(files, problem):
    api = Objects()
    if files:
        data = {key: base64.b64encode(text).decode() for key, text in files.items()}
        api.put(Kind.SECRET, {"metadata": {"name": "people"}, "data": data})
    assert surveyed(api, blueprint(sasl={"secretName": "people"}))[1].obstacle == problem


def test_only_the_proxies_are_given_the_users():
    api = Objects()
    surveyed(api, blueprint(sasl={"secretName": "people"}))
    assert [name for (_, name), item in api.stored.items() if "people" in str(item)] == [
        "carts-proxy"
    ]
    [proxy] = api.stored[Kind.DEPLOYMENT, "carts-proxy"]["spec"]["template"]["spec"]["containers"]
    assert "--users=/sasl" in proxy["args"]
    assert {"name": "sasl", "mountPath": "/sasl", "readOnly": True} in proxy["volumeMounts"]


def claim(name, size="10Gi", **metadata):
    spec = {"resources": {"requests": {"storage": size}}}
    return {
        "metadata": {"name": f"data-{name}", **metadata},
        "spec": spec,
        "status": {"phase": "Bound"},
    }


@pytest.fixture
def cut_off():
    """Duplicate 1 and a proxy are on a node that has long been silent."""
    api, made = Objects(), blueprint()
    api.nodes = [node("node-a"), node("node-b", ready=False)]
    for index, on in enumerate(("node-a", "node-b")):
        api.put(Kind.POD, pod(f"carts-p0-{index}", duplicate_template(made, 0), node=on))
        api.put(Kind.POD, pod(f"carts-proxy-{index}", proxy_template(made), node=on))
        api.put(Kind.CLAIM, claim(f"carts-p0-{index}"))
    return api


def test_a_lost_proxy_goes_at_once_but_a_duplicate_only_when_the_loop_says(cut_off):
    assert cut_off.step(2, made=blueprint())[1].misplaced
    assert cut_off.deleted == ["carts-proxy-1 by force"]
    cut_off.step(2, made=blueprint(), replace=1)
    assert cut_off.deleted[1:] == ["data-carts-p0-1", "carts-p0-1 by force"]


def test_nothing_is_deleted_while_every_proxy_seems_lost(cut_off):
    cut_off.nodes[0] = node("node-a", ready=False)
    cut_off.step(2, made=blueprint())
    assert cut_off.deleted == []


def test_a_retired_duplicate_that_cannot_stop_does_not_hold_up_its_removal(cut_off):
    cut_off.stored[Kind.POD, "carts-p0-1"]["metadata"]["deletionTimestamp"] = NOON
    for _ in range(2):
        cut_off.step(1, made=blueprint(), delete=1)
    assert cut_off.deleted[1:] == ["carts-p0-1 by force", "data-carts-p0-1"]


def test_a_larger_size_reaches_the_claims_and_the_template_for_new_ones():
    api, larger = Objects(), blueprint(store={"kind": "zookeeper", "storage": {"size": "20.5Gi"}})
    api.step(3, made=blueprint())
    for index, size in enumerate(("10Gi", "20992Mi", "1Ti")):
        api.put(Kind.CLAIM, claim(f"carts-p0-{index}", size))
    for _ in range(3):
        api.step(3, made=larger)
    assert api.deleted == ["carts-p0 alone"]
    assert api.patches == {"data-carts-p0-0": {"spec": claim("", "20.5Gi")["spec"]}}


def test_an_earlier_releases_claim_loses_the_label_by_which_argo_would_prune_it():
    api = Objects()
    api.put(Kind.CLAIM, claim("carts-p0-0", labels=IDENTITY.labels))
    api.step(1, made=blueprint())
    labels = api.patches["data-carts-p0-0"]["metadata"]["labels"]
    assert labels == {"app.kubernetes.io/instance": None}


def test_a_change_restarts_no_pod_on_a_silent_node(cut_off):
    nodes = cut_off.step(2, made=blueprint(image="zoolander:2"))
    assert [nodes[index].outdated for index in (0, 1)] == [True, False]


def test_a_stateful_set_of_an_earlier_release_keeps_its_claim_template():
    api, old = Objects(), copy.deepcopy(stateful_set(blueprint(), 0, 2))
    old["spec"]["volumeClaimTemplates"][0]["metadata"]["labels"] = IDENTITY.labels
    api.put(Kind.STATEFUL_SET, old)
    api.step(3, made=blueprint())
    spec = api.stored[Kind.STATEFUL_SET, "carts-p0"]["spec"]
    assert (spec["replicas"], spec["volumeClaimTemplates"]) == (
        3,
        old["spec"]["volumeClaimTemplates"],
    )
