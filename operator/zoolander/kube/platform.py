"""This module implements the control loop's `Platform` with one StoreSLO's objects in a cluster."""

import asyncio
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Final

from zoolander.api.resource import Mode, Spec
from zoolander.control.platform import Node, Survey
from zoolander.kube import addresses
from zoolander.kube.api import Api
from zoolander.kube.backups import BackupJobs, Backups
from zoolander.kube.certificates import TlsSecrets
from zoolander.kube.children import Children, Obstacle
from zoolander.kube.claims import needs_other_claims, pins_of, update_claims, with_claim_labels_of
from zoolander.kube.creation_failures import CreationFailures
from zoolander.kube.diagnostics import Diagnostics
from zoolander.kube.identity import ADDRESS_LABELS, Identity
from zoolander.kube.installation import Installation
from zoolander.kube.inventory import Inventory
from zoolander.kube.kinds import Kind, Object, is_ending, is_observed, name_of
from zoolander.kube.layout_record import LayoutRecord
from zoolander.kube.machines import Machines
from zoolander.kube.manifests import protection, services
from zoolander.kube.manifests.duplicates import stateful_set
from zoolander.kube.manifests.members import member_set
from zoolander.kube.manifests.pod import Blueprint
from zoolander.kube.manifests.proxies import deployment
from zoolander.kube.manifests.stores import heap_bytes
from zoolander.kube.manifests.witnesses import witness_set
from zoolander.kube.pod_placement import PodPlacement, Spreading
from zoolander.kube.pod_state import is_ready, sidecar_of
from zoolander.kube.retention import refuse_if_owned_by_deleted_store
from zoolander.kube.users import users_problem
from zoolander_sidecar.contract.admin import generate_secret
from zoolander_sidecar.contract.launch import CLIENT_PORTS, PEER_PORT
from zoolander_sidecar.contract.layout import WITNESS, Address, Layout, Place, StoreKind
from zoolander_sidecar.protocols.trust import Keys

_USUAL_START: Final = timedelta(minutes=5)


class KubePlatform:
    """One store's platform. Each step calls `survey` first, and the later calls act on the objects
    that it found."""

    def __init__(
        self, api: Api, identity: Identity, installation: Installation, machines: Machines
    ) -> None:
        self._api = api
        self._identity = identity
        self._installation = installation
        self._machines = machines
        self.children = Children(api, identity)
        self._layout = LayoutRecord(api, identity, self.children)
        self._secret: bytes | None = None
        self._tls = TlsSecrets(api, identity)
        self._spreading = Spreading()
        self._blueprint: Blueprint | None = None
        self._inventory: Inventory
        self._where: PodPlacement
        self._creation_failures: CreationFailures
        self._in_force: set[int] = set()
        """The partitions whose StatefulSets are up to date: unwanted ones are gone, and the
        controller has seen the latest spec of the others."""
        self._obstacles: list[str] = []
        self.diagnostics = Diagnostics()

    async def load_layout(self) -> Layout | None:
        return await self._layout.load()

    async def save_layout(self, layout: Layout, *, replacing: Layout | None) -> None:
        await self._layout.save(layout, replacing)

    async def agent_address(self, partition: int, duplicate: int) -> Address:
        # The address is a DNS name, so that a new pod is found while the operator is down. It is a
        # short name, which the proxies' search path completes whatever the cluster's domain.
        identity = self._identity
        service = identity.witness_service if duplicate == WITNESS else identity.agent_service
        return Address(f"{identity.pod(partition, duplicate)}.{service}", PEER_PORT)

    async def survey(self, spec: Spec) -> Survey:
        identity = self._identity
        secret, tls, injected_proxies, pods, claims, found = await asyncio.gather(
            self._load_secret(),
            self._tls.load(spec.tls),
            self._api.find(Kind.POD, identity.namespace, identity.injected_proxy_selector),
            self.children.find(Kind.POD),
            self.children.find(Kind.CLAIM),
            self.children.find(Kind.STATEFUL_SET),
        )
        for claim in claims:
            refuse_if_owned_by_deleted_store(identity, Kind.CLAIM, claim)
        await self._layout.retain(spec.store.storage.when_deleted)
        if self._layout.is_new:
            self._layout.restoring = spec.restore is not None and not claims
        elif spec.restore and not (self._layout.restoring or claims or found):
            raise Obstacle(
                f"an earlier store has left its layout and no volume: to start from the backup, "
                f"delete this StoreSLO and the ConfigMap {identity.layout}, and apply it again"
            )
        blueprint = Blueprint(identity, spec, self._installation, secret)
        if blueprint != self._blueprint:
            self._blueprint = blueprint
        inventory = self._inventory = Inventory(self._blueprint, pods, claims, found)
        pins = await pins_of(self._api, inventory) if self._machines.by_name else {}
        self._where = PodPlacement(inventory, self._machines, pins, datetime.now(UTC))
        self._creation_failures = await CreationFailures.find(self._api, inventory)
        crowded = self._spreading.misplaced(self._where, inventory.stateful_sets.keys())
        return Survey(
            endpoint=self._address(identity.client_service),
            keys=Keys(secret, tls),
            proxies=tuple(filter(None, map(sidecar_of, inventory.proxies))),
            nodes=tuple(self._located(node, crowded) for node in inventory.nodes),
            injected_proxies=tuple(filter(None, map(sidecar_of, injected_proxies))),
            heap_bytes=heap_bytes(spec.store),
            machines=self._where.spread,
        )

    async def provide(
        self, spec: Spec, duplicates: Mapping[int, int], witnessed: Collection[int], proxies: int
    ) -> None:
        """Applies the store's objects. One that is refused does not block the others, and the first
        refusal is reported in `diagnostics`."""
        identity, inventory = self._identity, self._inventory
        blueprint, paused = inventory.blueprint, spec.mode is Mode.PAUSED
        self._obstacles, self._in_force = [], set()
        await self._protect(spec)
        restoring, backups = await self._provide_jobs(spec)
        for manifest in (
            services.agent_service(identity),
            services.proxy_service(identity),
            *services.client_services(identity, spec, closed=self._layout.restoring),
            deployment(
                blueprint, proxies, held=inventory.blocks_proxy_rollout(duplicates, paused=paused)
            ),
            *([services.member_service(identity)] if spec.store.is_ensemble else []),
            *([services.witness_service(identity)] if witnessed else []),
        ):
            await self._ensure(manifest)
        for partition, count in duplicates.items():
            await self._provide_partition(partition, count, witnessed=partition in witnessed)
        await self._maintain_proxies(spec)
        self._obstacles += [obstacle async for obstacle in update_claims(self._api, inventory)]
        of_users = await users_problem(self._api, identity.namespace, spec.sasl)
        sides = (self._address(identity.address_service(side)) for side in ADDRESS_LABELS)
        is_new = datetime.now(UTC) - self._layout.made_at < _USUAL_START
        self.diagnostics = Diagnostics(
            obstacle=self._obstacles[0] if self._obstacles else self._tls.problem or of_users,
            replacing_proxies=inventory.proxies_outdated and not paused,
            proxy_problem=inventory.proxy_problem or self._creation_failures.of_proxies,
            cpu_limit=inventory.added_cpu_limit,
            starting=is_new and inventory.all_pods_viable and not self._creation_failures,
            restoring=restoring,
            addresses=",".join(sides) if spec.store.kind is StoreKind.ZOOKEEPER else None,
            shared=tuple(self._where.shared()),
            backups=backups,
        )

    async def restart(self, spec: Spec, partition: int, duplicate: int) -> None:
        """Does nothing if it is too early. The loop asks again at its next step."""
        inventory, place = self._inventory, (partition, duplicate)
        if partition not in self._in_force:
            return  # The pod would come back with the old configuration.
        if inventory.is_ready(place) and any(map(is_ending, inventory.proxies)):
            return  # A proxy is stopping, and the next sequencer will need this voter.
        if not inventory.is_relied_on(place) and (pod := inventory.next_to_restart(place)):
            await self._api.delete(Kind.POD, pod)

    async def delete_volume(self, partition: int, duplicate: int) -> None:
        inventory, place = self._inventory, (partition, duplicate)
        if partition not in self._in_force:
            return  # A StatefulSet might make the claim again.
        for pod in filter(None, [inventory.agents.get(place), *inventory.members[place]]):
            if is_ending(pod) and self._where.is_cut_off(pod):  # No pod will replace it.
                await self._api.delete(Kind.POD, pod, force=True)
        for claim in inventory.claims[place] if inventory.is_stopped(place) else ():
            await self._api.delete(Kind.CLAIM, claim)

    async def replace_volume(self, partition: int, duplicate: int) -> None:
        """Deletes the claim and then the pod. In that order, no later pod can share a volume with
        one that is still running on an unreachable node."""
        pod = self._inventory.agents[partition, duplicate]
        if claim := self._inventory.claim_of(name_of(pod)):
            await self._api.delete(Kind.CLAIM, claim)
            await self._api.delete(Kind.POD, pod, force=self._where.is_cut_off(pod))
            self._spreading.note_attempt(self._where, partition)

    def _located(self, node: Node, crowded: Mapping[Place, str]) -> Node:
        """The node, with what is known about its machine and about failures to create its pod."""
        place = node.partition, node.duplicate
        problem = self._where.problem(place) or self._creation_failures.of(place)
        misplaced = self._where.misplaced(place) or crowded.get(place)
        # An unreachable machine restarts nothing, and on its return would carry out all the
        # requested restarts at once.
        outdated = node.outdated and not self._machines.lost_at(node.machine)
        return replace(
            node, problem=problem or node.problem, misplaced=misplaced, outdated=outdated
        )

    def _address(self, service: str) -> str:
        port = CLIENT_PORTS[self._inventory.blueprint.spec.store.kind]
        return f"{service}.{self._identity.namespace}.svc:{port}"

    async def _protect(self, spec: Spec) -> None:
        identity, port = self._identity, CLIENT_PORTS[spec.store.kind]
        operator_namespace, is_public = (
            self._installation.namespace,
            spec.service.type != "ClusterIP",
        )
        await self._ensure(protection.secret(identity, self._inventory.blueprint.secret))
        await self._ensure(
            protection.network_policy(identity, port, operator_namespace, is_public=is_public)
        )
        for budget in protection.disruption_budgets(
            identity, spec.disruption_budget.max_unavailable
        ):
            if spec.disruption_budget.enabled:
                await self._ensure(budget)
            else:
                await self.children.remove(Kind.BUDGET, name_of(budget))

    async def _maintain_proxies(self, spec: Spec) -> None:
        lost = self._where.lost_proxies
        for pod in lost:
            await self._api.delete(Kind.POD, pod, force=True)
        proxies = {name_of(pod): pod for pod in self._inventory.proxies if pod not in lost}
        assigned_sides = (
            addresses.assign_sides(proxies.values())
            if spec.store.kind is StoreKind.ZOOKEEPER
            else {}
        )
        for name, side in assigned_sides.items():
            if addresses.sides_of(proxies[name]) != [side]:
                labels = {"metadata": {"labels": addresses.labels_for(side)}}
                await self._api.patch(Kind.POD, proxies[name], labels)

    async def _provide_jobs(self, spec: Spec) -> tuple[str | None, Backups | None]:
        """Maintains the restore Job and the backup CronJob. Returns the restore's progress and the
        backups' state."""
        record = self._layout
        jobs = BackupJobs(self._api, self.children, self._inventory.blueprint, record.made_at)
        restoring = (
            f"waiting to restore from {spec.restore.url}"
            if spec.restore and record.restoring
            else None
        )
        try:
            if spec.restore and restoring and any(map(is_ready, self._inventory.proxies)):
                restoring = await jobs.restore(spec.restore)
            if record.restoring and not restoring:
                await record.end_restore()
            if not record.restoring:
                await self.children.remove(Kind.JOB, self._identity.restore)
            if spec.backup:
                # A backup of a half-restored store would count as the newest, and push out a
                # complete one.
                return restoring, await jobs.schedule(spec.backup, suspended=record.restoring)
            await self.children.remove(Kind.CRON_JOB, self._identity.backup)
        except Obstacle as obstacle:
            self._obstacles.append(str(obstacle))
        return restoring, None

    async def _provide_partition(self, partition: int, count: int, *, witnessed: bool) -> None:
        blueprint = self._inventory.blueprint
        wanted = [stateful_set(blueprint, partition, count)] if count else []
        wanted += [witness_set(blueprint, partition)] if witnessed else []
        if blueprint.spec.store.is_ensemble:
            wanted += [member_set(blueprint, partition, each) for each in range(count)]
        live = [await self._ensure_stateful_set(manifest) for manifest in wanted]
        retired = self._inventory.sets_beyond(partition, count, witnessed=witnessed)
        for each in retired:
            await self._api.delete(Kind.STATEFUL_SET, each)
        if not retired and all(each and is_observed(each) for each in live):
            self._in_force.add(partition)

    async def _ensure_stateful_set(self, manifest: Object) -> Object | None:
        """Applies a StatefulSet and returns the live object, or None if it is refused or has to be
        recreated.

        One whose claim templates differ is deleted, and its successor adopts the pods. That is not
        done while paused, since the successor may be unable to replace every pod until some have
        been restarted.
        """
        live = self._inventory.sets_by_name.get(name_of(manifest))
        if live is None:
            return await self._ensure(manifest)
        if not (is_ending(live) or needs_other_claims(live, manifest)):
            return await self._ensure(with_claim_labels_of(live, manifest))
        if self._inventory.blueprint.spec.mode is not Mode.PAUSED and not is_ending(live):
            await self._api.delete(Kind.STATEFUL_SET, live, orphan=True)
        return None

    async def _ensure(self, manifest: Object) -> Object | None:
        try:
            return await self.children.ensure(manifest)
        except Obstacle as obstacle:
            self._obstacles.append(str(obstacle))
            return None

    async def _load_secret(self) -> bytes:
        """The store's secret, which is generated if there is none. If the Secret was deleted or
        edited, this is the value last seen, which the running sidecars have."""
        if self._secret and self.children.is_trusted(Kind.SECRET, self._identity.secret):
            return self._secret
        stored = await self.children.get(Kind.SECRET, self._identity.secret)
        found = protection.secret_in(stored) if stored else None
        self._secret = found or self._secret or generate_secret()
        return self._secret
