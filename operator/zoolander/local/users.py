"""This module finds the SASL users of a local store.

In place of the Secret that `spec.sasl` names, it reads a directory of the same name beside the
resource's file.
"""

from pathlib import Path

from zoolander.api.resource import Spec
from zoolander.errors import UserError
from zoolander_sidecar.protocols.users import UsersError, read_users


def find_users(spec: Spec, beside: Path) -> Path | None:
    """The directory with the users' file, or None without SASL. Raises UserError for a file with
    which a proxy would not start."""
    if spec.sasl is None:
        return None
    directory = (beside / spec.sasl.secret_name).absolute()
    try:
        read_users(directory)
    except UsersError as error:
        raise UserError(f"for spec.sasl, {error}") from error
    return directory
