"""This module builds the CronJob that backs a store up to a bucket, and the Job that restores a new
store from one."""

from datetime import datetime
from typing import Final

from zoolander.api.backup import Backup, Bucket
from zoolander.kube.identity import COMPONENT_LABEL
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests import pod
from zoolander_sidecar.contract.launch import ADMIN_PORT, peer_tls_arguments

BACKUP_DEADLINE_SECONDS: Final = 6 * 3600
_RESTORE_ATTEMPTS: Final = 1000
_CREDENTIALS: Final = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")


def cron_job(
    blueprint: pod.Blueprint, backup: Backup, born: datetime, *, suspended: bool
) -> Object:
    identity = blueprint.identity
    template = _template(
        blueprint, "backup", backup, born, f"--name={identity.name}", f"--keep={backup.keep}"
    )
    job = {
        "backoffLimit": 2,
        "activeDeadlineSeconds": BACKUP_DEADLINE_SECONDS,
        "template": template,
    }
    spec = {
        "schedule": backup.schedule,
        "timeZone": "Etc/UTC",
        "suspend": suspended,
        "concurrencyPolicy": "Forbid",
        "successfulJobsHistoryLimit": 1,
        "failedJobsHistoryLimit": 1,
        "jobTemplate": {"spec": job},
    }
    return identity.child(Kind.CRON_JOB, identity.backup, spec=spec)


def restore_job(blueprint: pod.Blueprint, source: Bucket, born: datetime) -> Object:
    template = _template(blueprint, "restore", source, born)
    template["spec"]["restartPolicy"] = "OnFailure"
    spec = {"backoffLimit": _RESTORE_ATTEMPTS, "template": template}
    job = blueprint.identity.child(Kind.JOB, blueprint.identity.restore, spec=spec)
    job["metadata"]["annotations"] = {pod.TEMPLATE_ANNOTATION: pod.digest_of(template)}
    return job


def _template(
    blueprint: pod.Blueprint, verb: str, bucket: Bucket, born: datetime, *options: str
) -> Object:
    identity, spec, tls = blueprint.identity, blueprint.spec, blueprint.listening.tls
    arguments = [f"--url={bucket.url}", f"--region={bucket.region}", *options]
    arguments += [f"--born={born.timestamp():.0f}"]
    arguments += [f"--endpoint={bucket.endpoint}"] if bucket.endpoint else []
    arguments += [f"--proxies={identity.proxy_service}:{ADMIN_PORT}"]
    arguments += [f"--secret-file={blueprint.listening.secret_file}"]
    arguments += peer_tls_arguments(tls)
    container = {
        "name": verb,
        "image": blueprint.installation.sidecar_image,
        "imagePullPolicy": blueprint.installation.pull_policy,
        "command": ["zoolander", "bucket", verb],
        "args": arguments,
        "env": [
            {"name": key, "valueFrom": {"secretKeyRef": {"name": bucket.secret_name, "key": key}}}
            for key in _CREDENTIALS
        ],
        "resources": {"requests": {"cpu": "100m", "memory": "256Mi"}, "limits": {"memory": "1Gi"}},
        "securityContext": pod.confined(spec, pod.SIDECAR_USER),
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "volumeMounts": [
            pod.mount("secret"),
            *([pod.mount(pod.PEER_TLS)] if tls else []),
            {"name": "scratch", "mountPath": "/tmp"},
        ],
    }
    labels = spec.pods.labels | identity.job_selector | {COMPONENT_LABEL: verb}
    fields = pod.pod_spec(blueprint, [container], [{"name": "scratch", "emptyDir": {}}])
    return {
        "metadata": {"labels": labels, "annotations": spec.pods.annotations},
        "spec": fields | {"restartPolicy": "Never"},
    }
