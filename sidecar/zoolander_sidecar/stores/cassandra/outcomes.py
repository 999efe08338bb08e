"""Converts between a Reply and the Outcome of a log entry.

Duplicates' results are compared, but their warnings may differ. So warnings go in `Outcome.remark`.
"""

from msgspec.structs import replace

from zoolander_sidecar.protocols.cassandra.commands import Reply, decode_reply, encode
from zoolander_sidecar.replication.records import Outcome


def outcome_of(reply: Reply, keys: tuple[int, ...], *, notable: bool = False) -> Outcome:
    compared = replace(reply, warnings=b"") if reply.warnings else reply
    return Outcome(encode(compared), keys, notable, remark=reply.warnings)


def reply_of(outcome: Outcome) -> Reply:
    reply = decode_reply(outcome.result)
    return replace(reply, warnings=outcome.remark) if outcome.remark else reply
