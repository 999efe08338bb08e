"""Process 1 of the node's own PID, mount, network and UTS namespaces.

When it ends, the kernel ends every process of the node, and the mounts and the network go with
them. It ends when any of its programs does, so a broken node is never half alive.
"""

import hashlib
import os
import socket
import sys
from pathlib import Path
from string import Template
from typing import Final

from tests.e2e.cluster import credentials, images
from tests.e2e.cluster.host import CACHE, HERE, run, wait_for

STATE: Final = CACHE / "node"
LOGS: Final = CACHE / "logs"
KUBECONFIG: Final = STATE / "kubeconfig"
CGROUP: Final = f"zoolander-e2e-{hashlib.sha256(bytes(STATE)).hexdigest()[:8]}"
NAME: Final = "node"

_ADDRESS: Final = "10.244.0.1"
_PODS: Final = "10.244.0.0/22"
_SERVICES: Final = "10.96.0.0/16"
_API_SERVICE: Final = "10.96.0.1"

# The kubelet insists on writing these, so it is given copies and the host keeps its own.
_HOST_WIDE_SETTINGS: Final = (
    "kernel/keys/root_maxbytes",
    "kernel/keys/root_maxkeys",
    "kernel/panic",
    "kernel/panic_on_oops",
    "vm/overcommit_memory",
    "vm/panic_on_oom",
)

_CONFIG: Final = STATE / "config"
_CONTROLLER: Final = (f"--kubeconfig={KUBECONFIG}", "--leader-elect=false", "--secure-port=0")
_BASE: Final = {
    "etcd": ("--data-dir=/var/lib/etcd", "--unsafe-no-fsync"),
    "containerd": (f"--config={_CONFIG}/containerd.toml",),
    "kube-apiserver": (
        "--etcd-servers=http://127.0.0.1:2379",
        f"--advertise-address={_ADDRESS}",
        f"--bind-address={_ADDRESS}",
        f"--service-cluster-ip-range={_SERVICES}",
        "--authorization-mode=RBAC",
        f"--client-ca-file={STATE}/ca.crt",
        f"--tls-cert-file={STATE}/admin.crt",
        f"--tls-private-key-file={STATE}/admin.key",
        f"--kubelet-client-certificate={STATE}/admin.crt",
        f"--kubelet-client-key={STATE}/admin.key",
        "--kubelet-preferred-address-types=InternalIP",
        "--service-account-issuer=https://kubernetes.default.svc",
        f"--service-account-key-file={STATE}/tokens.crt",
        f"--service-account-signing-key-file={STATE}/tokens.key",
    ),
}
_API_CLIENTS: Final = {
    "kube-controller-manager": (
        *_CONTROLLER,
        f"--root-ca-file={STATE}/ca.crt",
        f"--service-account-private-key-file={STATE}/tokens.key",
        "--flex-volume-plugin-dir=/var/lib/flex",
        "--kube-api-qps=100",
    ),
    "kube-scheduler": _CONTROLLER,
    "kubelet": (
        f"--kubeconfig={KUBECONFIG}",
        f"--config={_CONFIG}/kubelet.yaml",
        f"--node-ip={_ADDRESS}",
        "--volume-plugin-dir=/var/lib/flex",
    ),
    "kube-proxy": (
        f"--kubeconfig={KUBECONFIG}",
        f"--cluster-cidr={_PODS}",
        # These leave the host's own settings alone.
        "--oom-score-adj=0",
        "--conntrack-max-per-core=0",
    ),
    "coredns": (f"-conf={_CONFIG}/Corefile",),
}


def main(debian: str) -> None:
    if os.getpid() != 1:
        sys.exit("this would rearrange the host: use `python -m tests.e2e.cluster up`")
    # /proc is still the host's, so this is the host's name for this process.
    (STATE / "stat.new").write_text(Path("/proc/self/stat").read_text())
    (STATE / "stat.new").rename(STATE / "stat")
    _configure(debian)
    _mount()
    _network()
    started = _start(_BASE)
    ready = ("kubectl", f"--kubeconfig={KUBECONFIG}", "--cache-dir=/run", "get", "--raw=/readyz")
    wait_for("the API server", lambda: run(*ready))
    started |= _start(_API_CLIENTS)
    while (pid := os.wait()[0]) not in started:
        pass
    sys.exit(f"{started[pid]} has ended: see its log in {LOGS}")


def _configure(debian: str) -> None:
    credentials.write(STATE, _ADDRESS, _API_SERVICE)
    values = {
        "address": _ADDRESS,
        "cgroup": CGROUP,
        "debian": debian,
        "pause": images.PAUSE,
        "pods": _PODS,
        "state": STATE,
    }
    _CONFIG.mkdir()
    for template in (HERE / "config").iterdir():
        (_CONFIG / template.name).write_text(Template(template.read_text()).substitute(values))


def _mount() -> None:
    run("mount", "--types=proc", "proc", "/proc")
    run("mount", "--types=tmpfs", "tmpfs", "/run")
    for setting in _HOST_WIDE_SETTINGS:
        copy = Path("/run", Path(setting).name)
        copy.write_text(Path("/proc/sys", setting).read_text())
        run("mount", "--bind", copy, Path("/proc/sys", setting))
    resolver = Path("/etc/resolv.conf").resolve()
    if resolver.is_relative_to("/run"):
        resolver.parent.mkdir(parents=True, exist_ok=True)
        resolver.touch()
    run("mount", "--bind", _CONFIG / "resolv.conf", resolver)
    run("mount", "--bind", LOGS, "/var/log")
    run("mount", "--bind", STATE / "lib", "/var/lib")
    run("mount", "--make-rshared", "/")


def _network() -> None:
    """One bridge, no link to the host and no default route: no packet can leave."""
    socket.sethostname(NAME)
    for command in (
        "link set lo up",
        # Without an address of its own, a bridge takes that of a pod, and changes it as pods go.
        "link add pods address 02:00:00:00:00:01 type bridge",
        f"address add {_ADDRESS}/{_PODS.partition('/')[2]} dev pods",
        "link set pods up",
        f"route add {_SERVICES} dev pods",
    ):
        run("ip", *command.split())
    for setting in ("ipv4/ip_forward", "bridge/bridge-nf-call-iptables"):
        Path("/proc/sys/net", setting).write_text("1")


def _start(programs: dict[str, tuple[str, ...]]) -> dict[int, str]:
    started = {}
    for name, arguments in programs.items():
        with (LOGS / f"{name}.log").open("w") as log:
            output = [(os.POSIX_SPAWN_DUP2, log.fileno(), stream) for stream in (1, 2)]
            pid = os.posix_spawnp(name, [name, *arguments], os.environ, file_actions=output)
        started[pid] = name
    return started


if __name__ == "__main__":
    main(sys.argv[1])
