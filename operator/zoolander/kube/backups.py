"""This module runs a store's scheduled backups, and the restore from which a new store starts."""

from dataclasses import dataclass
from datetime import datetime
from typing import Final

from zoolander.api.backup import Backup, Bucket
from zoolander.kube.api import Api
from zoolander.kube.children import Children
from zoolander.kube.identity import COMPONENT_LABEL
from zoolander.kube.kinds import Kind, Object, born, condition_of, is_ending, name_of
from zoolander.kube.manifests import jobs
from zoolander.kube.manifests.pod import Blueprint, is_made_from
from zoolander.kube.pod_state import brief, has_finished, is_starting, problem_of

_ERROR: Final = "error: "
"""The prefix of the error message that the command prints when it fails."""


@dataclass(frozen=True)
class Backups:
    """The state of a store's scheduled backups."""

    last_success: datetime | None = None
    problem: str | None = None
    """Why the latest backup failed, or cannot start."""


class BackupJobs:
    """Maintains a store's backup CronJob and restore Job, and reports on them."""

    def __init__(
        self, api: Api, children: Children, blueprint: Blueprint, made_at: datetime
    ) -> None:
        """`made_at` is when the store's first layout was saved."""
        self._made_at = made_at
        self._api, self._children, self._blueprint = api, children, blueprint
        self._identity = blueprint.identity

    async def schedule(self, backup: Backup, *, suspended: bool) -> Backups:
        cron_job = jobs.cron_job(self._blueprint, backup, self._made_at, suspended=suspended)
        status = (await self._children.ensure(cron_job)).get("status", {})
        succeeded, began = status.get("lastSuccessfulTime"), status.get("lastScheduleTime")
        # A run that is still going does not hide the failure of the one before it.
        pods = [pod for pod in await self._pods("backup") if has_finished(pod) or _problem(pod)]
        problem = _problem(pods[-1]) if pods else None
        if not problem and began and not status.get("active") and began > (succeeded or ""):
            problem = f"its Job did not finish: see kubectl describe cronjob {name_of(cron_job)}"
        return Backups(datetime.fromisoformat(succeeded) if succeeded else None, problem)

    async def restore(self, source: Bucket) -> str | None:
        """Ensures that the restore Job runs, and describes its progress. Returns None once the
        restore is complete and verified."""
        wanted, doing = (
            jobs.restore_job(self._blueprint, source, self._made_at),
            f"restoring from {source.url}",
        )
        job = await self._children.get(Kind.JOB, name_of(wanted))
        if job is None:
            await self._children.ensure(wanted)
        elif not any(o["uid"] == self._identity.uid for o in job["metadata"]["ownerReferences"]):
            pass  # It is an earlier store's Job, and is being garbage-collected.
        elif not is_made_from(job, wanted) or condition_of(job, "Failed").get("status") == "True":
            await self._api.delete(Kind.JOB, job)  # Jobs are immutable. The next one resumes.
        elif condition_of(job, "Complete").get("status") == "True":
            return None
        problem = next(filter(None, map(_problem, await self._pods("restore"))), None)
        return f"{doing}, which keeps failing: {problem}" if problem else doing

    async def _pods(self, component: str) -> list[Object]:
        """The pods of the backups or of the restore, oldest first."""
        selector = self._identity.job_selector | {COMPONENT_LABEL: component}
        pods = await self._api.find(Kind.POD, self._identity.namespace, selector)
        return sorted((pod for pod in pods if not is_ending(pod)), key=born)


def _problem(pod: Object) -> str | None:
    status = pod.get("status", {})
    if status.get("phase") == "Succeeded":
        return None
    for container in status.get("containerStatuses", ()):
        states = container.get("state", {}), container.get("lastState", {})
        for ended in filter(None, (state.get("terminated") for state in states)):
            if ended["exitCode"] == 0:
                return None
            if _ERROR in (said := ended.get("message", "")):
                return brief(said.partition(_ERROR)[2])
    if status.get("phase") == "Failed" and "message" in status:
        return brief(status["message"])  # As when it was evicted for filling its node's disk.
    return None if is_starting(pod) else problem_of(pod)
