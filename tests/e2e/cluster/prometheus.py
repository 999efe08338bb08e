"""A real Prometheus, as a pod."""

import json
from collections.abc import Mapping

from tests.e2e.cluster import images
from tests.e2e.cluster.client import Cluster
from tests.e2e.cluster.pods import manifest, restricted


def start(
    cluster: Cluster, pods: Mapping[str, str], port: int, labels: Mapping[str, str] | None = None
) -> str:
    """Scrapes `port` of the namespace's pods that carry the labels `pods`, every second.

    Returns the URL for pods; a test uses `cluster.reach("prometheus", 9090)`. Debian builds
    Prometheus without Kubernetes discovery, so it finds pods through a headless Service, and
    series have `instance`, `job`, `namespace` and `labels`, but no `pod`.
    """
    domain = f"{cluster.namespace}.svc.cluster.local"
    targets = {"names": [f"scraped.{domain}."], "type": "A", "port": port, "refresh_interval": "1s"}
    added = {"namespace": cluster.namespace, **(labels or {})}
    job = {
        "job_name": "pods",
        "scrape_interval": "1s",
        "dns_sd_configs": [targets],
        "relabel_configs": [{"target_label": k, "replacement": v} for k, v in added.items()],
    }
    own = {"app": "prometheus"}
    container = {
        "image": images.PROMETHEUS,
        "args": ["--config.file=/config/config.json", "--storage.tsdb.path=/data"],
        "readinessProbe": {"httpGet": {"path": "/-/ready", "port": 9090}, "periodSeconds": 1},
        "volumeMounts": [{"name": name, "mountPath": f"/{name}"} for name in ("config", "data")],
    }
    volumes = [
        {"name": "config", "configMap": {"name": "prometheus"}},
        {"name": "data", "emptyDir": {}},
    ]
    config = json.dumps({"scrape_configs": [job]})
    scraped = {"clusterIP": "None", "publishNotReadyAddresses": True, "selector": dict(pods)}
    cluster.apply(
        manifest("Service", "scraped", own, spec=scraped),
        manifest("Service", "prometheus", own, spec={"selector": own, "ports": [{"port": 9090}]}),
        manifest("ConfigMap", "prometheus", own, data={"config.json": config}),
        manifest("Pod", "prometheus", own, spec=restricted(container, volumes=volumes)),
    )
    cluster.kubectl("wait", "--for=condition=Ready", "pod/prometheus", "--timeout=180s")
    return f"http://prometheus.{domain}:9090"
