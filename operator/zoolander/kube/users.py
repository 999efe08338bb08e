"""This module checks the Secret that `spec.sasl` names. The operator reads it only to report what
is wrong with it."""

import base64

from zoolander.api.sasl import Sasl
from zoolander.kube.api import Api
from zoolander.kube.kinds import Kind
from zoolander_sidecar.protocols.users import USERS_FILE, UsersError, parse_users


async def users_problem(api: Api, namespace: str, sasl: Sasl | None) -> str | None:
    """Why the Secret would keep a new proxy from starting, if it would. Running proxies keep their
    last good users."""
    if sasl is None:
        return None
    source = f"the Secret {sasl.secret_name}"
    stored = await api.get(Kind.SECRET, namespace, sasl.secret_name)
    if stored is None:
        return f"{source}, which spec.sasl names, does not exist"
    if (text := stored.get("data", {}).get(USERS_FILE)) is None:
        return f"{source}, which spec.sasl names, lacks the key {USERS_FILE}"
    try:
        parse_users(base64.b64decode(text), source)
    except UsersError as error:
        return str(error)
    return None
