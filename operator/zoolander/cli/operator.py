"""`zoolander operator`."""

import logging
import re
from datetime import timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from zoolander.api.duration import parse_duration
from zoolander.cli.logs import LogFormatOption
from zoolander_sidecar.contract.logs import LogFormat, configure_logs


class _PullPolicy(StrEnum):
    ALWAYS = "Always"
    IF_NOT_PRESENT = "IfNotPresent"
    NEVER = "Never"


def operator(
    sidecar_image: Annotated[str, typer.Option(help="The image of the proxies and the agents.")],
    own_namespace: Annotated[
        str, typer.Option(help="The namespace of this pod, for the stores' network policies.")
    ],
    pull_policy: Annotated[
        _PullPolicy, typer.Option(help="The sidecar image's pull policy.")
    ] = _PullPolicy.IF_NOT_PRESENT,
    namespace: Annotated[
        list[str] | None,
        typer.Option(help="A namespace to serve; may be repeated. Without it, all are served."),
    ] = None,
    prometheus_url: Annotated[
        str | None,
        typer.Option(help="Read the histograms from this Prometheus, not from the sidecars."),
    ] = None,
    prometheus_label: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Use only series with it; may be repeated."),
    ] = None,
    prometheus_token_file: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="A file with a bearer token for it."),
    ] = None,
    health_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Serve /healthz here, on every address.")
    ] = None,
    metrics_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Serve /metrics here, on every address.")
    ] = None,
    lost_node_timeout: Annotated[
        str,
        typer.Option(metavar="DURATION", help="How long a duplicate waits for its node to return."),
    ] = "5m",
    store_image_prefix: Annotated[
        str, typer.Option(help="Put before the names of the stores' default images.")
    ] = "",
    lease: Annotated[
        str | None, typer.Option(help="Run the stores only while holding the Lease of this name.")
    ] = None,
    webhook_service: Annotated[
        str | None, typer.Option(help="Inject proxies, on port 9443 behind this Service.")
    ] = None,
    log_format: LogFormatOption = LogFormat.TEXT,
) -> None:
    """Run the StoreSLOs of a Kubernetes cluster. The Helm chart starts this."""
    for name in (own_namespace, *(namespace or ())):
        if not re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", name):
            raise typer.BadParameter(f"{name!r} is not a namespace: give one exact name")
    if not prometheus_url and (prometheus_label or prometheus_token_file):
        raise typer.BadParameter("Prometheus's labels and token need --prometheus-url")
    if any("=" not in pair for pair in prometheus_label or ()):
        raise typer.BadParameter("write each --prometheus-label as NAME=VALUE")
    labels = dict(pair.split("=", 1) for pair in prometheus_label or ())
    try:
        timeout = timedelta(seconds=parse_duration(lost_node_timeout))
    except (ValueError, OverflowError) as error:
        raise typer.BadParameter(f"--lost-node-timeout: {error}") from None

    configure_logs(log_format, {"role": "operator"}, level=logging.WARNING)
    logging.getLogger("zoolander").setLevel(logging.INFO)

    from zoolander.control.prometheus import PrometheusServer
    from zoolander.kube.installation import Installation
    from zoolander.kube.operator import OperatorOptions, run

    run(
        Installation(
            own_namespace, sidecar_image, pull_policy.value, log_format, timeout, store_image_prefix
        ),
        sorted(set(namespace or ())),
        PrometheusServer(prometheus_url, labels, prometheus_token_file) if prometheus_url else None,
        OperatorOptions(
            health_port=health_port,
            metrics_port=metrics_port,
            lease=lease,
            webhook_service=webhook_service,
        ),
    )
