"""The options with which a command logs in to a plain store."""

from pathlib import Path
from typing import Annotated

import typer

CredentialsOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Holds USER:PASSWORD for the plain store; for ZooKeeper, any number, one a line.  "
        "[default: the text of ZOOLANDER_CREDENTIALS]",
    ),
]
AuthorityOption = Annotated[
    Path | None,
    typer.Option("--tls-ca", metavar="FILE", help="Use TLS to the plain store, and trust these."),
]
CertificateOption = Annotated[
    Path | None,
    typer.Option("--tls-cert", metavar="FILE", help="A client certificate for the plain store."),
]
KeyOption = Annotated[
    Path | None,
    typer.Option("--tls-key", metavar="FILE", help="Its key, if that is not in the same file."),
]
