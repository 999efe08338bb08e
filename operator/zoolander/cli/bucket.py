"""`zoolander bucket`, which is internal: what the pods of `spec.backup` and `spec.restore` run."""

import os
import socket
import tempfile
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path

from zoolander.cli.output import Output
from zoolander.cli.transfer import carry_out
from zoolander.errors import UserError
from zoolander_sidecar.contract.launch import TlsPolicy
from zoolander_sidecar.contract.layout import Address


class Verb(StrEnum):
    BACKUP = "backup"
    RESTORE = "restore"


def bucket(
    verb: Verb,
    url: str = "",
    region: str = "",
    endpoint: str | None = None,
    name: str = "",
    keep: int = 1,
    born: int = 0,
    proxies: str = "",
    secret_file: Path = Path(),
    peer_tls: Path | None = None,
    peer_name: str | None = None,
    peer_tls_optional: bool = False,
) -> None:
    from zoolander.local.certificates import SecretDirectory
    from zoolander.transfer.access import Access
    from zoolander.transfer.bucket import Folder
    from zoolander_sidecar.protocols.trust import Keys

    credentials = (
        os.environ[key].strip() for key in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
    )
    folder = Folder(url, endpoint, region, *credentials)
    made_at = datetime.fromtimestamp(born, UTC)
    policy = TlsPolicy(mutual=True, name=peer_name, optional=peer_tls_optional)
    trust = SecretDirectory(peer_tls, policy).trust() if peer_tls else None
    way = Access(_one_of(Address.parse(proxies)), Keys(secret_file.read_bytes().strip(), trust))
    with tempfile.TemporaryDirectory() as scratch:
        file, began = Path(scratch, "store.backup"), datetime.now(UTC)
        if verb is Verb.RESTORE:
            print(f"Restoring {folder.get(file, made_at)}", flush=True)
            carry_out(way, Output.TEXT, lambda job: job.restore(file, overwrite=False))
        else:
            carry_out(way, Output.TEXT, lambda job: job.back_up(file, overwrite=False))
            print(f"Saved as {folder.put(file, name, began)}", flush=True)
            folder.prune(name, keep, made_at)


def _one_of(proxies: Address) -> Address:
    """A transfer keeps to one proxy."""
    try:
        [(*_, found), *_] = socket.getaddrinfo(proxies.host, proxies.port, type=socket.SOCK_STREAM)
    except OSError as error:
        raise UserError(f"no proxy is ready behind the Service {proxies.host}") from error
    return Address(str(found[0]), proxies.port)
