"""Container images from plain tar files, with no engine and no registry."""

import hashlib
import io
import json
import tarfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Final

from tests.e2e.cluster.host import cached, run

PATH: Final = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


@dataclass(frozen=True)
class Image:
    tags: tuple[str, ...]
    layers: tuple[Path, ...]
    config: Mapping[str, Any]
    """The `config` object of the OCI image specification."""


def debian(package: str, *setup: str) -> Path:
    """A minimal Debian 12 with `package`, after the shell commands `setup` have run in it."""
    hooks = [f'--customize-hook=chroot "$1" {command}' for command in setup]
    command = ["mmdebstrap", "--variant=essential", f"--include={package}", *hooks, "bookworm"]
    directory = cached(f"debian-{package}", command, lambda to: run(*command, to / "layer.tar"))
    return directory / "layer.tar"


def layer(file: Path, fill: Callable[[Path], object]) -> Path:
    """Writes to `file` what `fill` puts into an empty root directory."""
    with TemporaryDirectory() as root:
        fill(Path(root))
        with tarfile.open(file, "w") as tar:
            for entry in sorted(Path(root).iterdir()):
                tar.add(entry, entry.name)
    return file


def save(images: Iterable[Image], file: Path) -> None:
    """Writes the images as `docker save` would."""
    architecture = run("dpkg", "--print-architecture").strip()
    digests: dict[Path, str] = {}
    manifest = []
    with tarfile.open(file, "w") as tar:
        for number, image in enumerate(images):
            for path in image.layers:
                if path not in digests:
                    with path.open("rb") as content:
                        digests[path] = hashlib.file_digest(content, "sha256").hexdigest()
                    tar.add(path, digests[path])
            names = [digests[path] for path in image.layers]
            config = {
                "os": "linux",
                "architecture": architecture,
                "config": image.config,
                "rootfs": {"type": "layers", "diff_ids": [f"sha256:{name}" for name in names]},
            }
            _add_json(tar, f"{number}.json", config)
            manifest.append({"Config": f"{number}.json", "RepoTags": image.tags, "Layers": names})
        _add_json(tar, "manifest.json", manifest)


def _add_json(tar: tarfile.TarFile, name: str, value: object) -> None:
    data = json.dumps(value).encode()
    entry = tarfile.TarInfo(name)
    entry.size = len(data)
    tar.addfile(entry, io.BytesIO(data))
