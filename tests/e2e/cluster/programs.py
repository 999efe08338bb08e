"""Upstream's programs, built from the versions that tools/go.mod pins."""

import os
import re
from pathlib import Path
from typing import Final

from tests.e2e.cluster.host import HERE, cached, run

_MODULE: Final = HERE / "tools"
_KUBECTL_AND_HELM: Final = ("k8s.io/kubernetes/cmd/kubectl", "helm.sh/helm/v3/cmd/helm")

# Inlining and debug information cost much compile time, and no test depends on either.
_FLAGS: Final = (
    "-buildvcs=false",
    "-trimpath",
    "-tags=notest,grpcnotrace",
    "-gcflags=all=-l -dwarf=false",
    "-gcflags=std=-dwarf=false",
)


def everything() -> Path:
    return _build("kubernetes", "tool")


def clients() -> Path:
    return _build("clients", *_KUBECTL_AND_HELM, "sigs.k8s.io/kind")


def _build(name: str, *packages: str) -> Path:
    command = ["go", "build", *_FLAGS, f"-ldflags=-s -w {_version_flags()}"]
    sources = [(_MODULE / file).read_text() for file in ("go.mod", "go.sum", "coredns/main.go")]
    environment = os.environ | {"CGO_ENABLED": "0", "GOGC": "400"}

    def fill(directory: Path) -> None:
        run("nice", "-n19", *command, "-o", directory, *packages, cwd=_MODULE, env=environment)

    return cached(name, (command, packages, sources), fill)


def _version_flags() -> str:
    """Upstream's release scripts link these in; without them the programs misjudge each other."""
    pins = dict(re.findall(r"^\t(\S+) (v\S+)", (_MODULE / "go.mod").read_text(), re.MULTILINE))
    kubernetes = pins["k8s.io/kubernetes"]
    major, minor, _ = kubernetes.removeprefix("v").split(".")
    values = {
        "k8s.io/component-base/version.gitVersion": kubernetes,
        "k8s.io/component-base/version.gitMajor": major,
        "k8s.io/component-base/version.gitMinor": minor,
        "helm.sh/helm/v3/internal/version.version": pins["helm.sh/helm/v3"],
    }
    for package in ("chartutil", "lint/rules"):
        values[f"helm.sh/helm/v3/pkg/{package}.k8sVersionMajor"] = major
        values[f"helm.sh/helm/v3/pkg/{package}.k8sVersionMinor"] = minor
    return " ".join(f"-X {name}={value}" for name, value in values.items())
