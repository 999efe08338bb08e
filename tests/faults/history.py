"""What the clients asked and were told, and the checks of it."""

import subprocess
from enum import StrEnum
from pathlib import Path

import msgspec

ANY_VERSION = -1


class Kind(StrEnum):
    READ = "read"
    WRITE = "write"


class Outcome(StrEnum):
    OK = "ok"
    BAD_VERSION = "bad-version"
    UNKNOWN = "unknown"
    """No reply came."""
    APPLIED = "applied"
    """No reply came, but the write's receipt is in the store."""


class Operation(msgspec.Struct, frozen=True, kw_only=True):
    """On one of a few registers. Each write has a value of its own, and leaves it as a receipt."""

    session: int
    key: int
    kind: Kind
    value: str = ""
    expected: int = ANY_VERSION
    outcome: Outcome
    version: int = 0
    called: int
    returned: int
    """In nanoseconds, on the one clock that all the clients share."""


class Record(msgspec.Struct):
    faults: list[str]
    operations: list[Operation]
    receipts: set[str]
    """In the store at the end."""
    differences: list[str]
    """Between duplicates: paths at the end, and lines of the sidecars' logs on the way."""
    crashes: list[str]
    """Tracebacks in the logs."""


def writes(record, outcome):
    return {op.value for op in record.operations if (op.kind, op.outcome) == (Kind.WRITE, outcome)}


def lost_writes(record):
    return writes(record, Outcome.OK) - record.receipts


def phantom_writes(record):
    """Those that took effect although they were refused, or never sent."""
    return record.receipts - writes(record, Outcome.OK) - writes(record, Outcome.UNKNOWN)


def steps_back(record):
    """Operations that saw an older version than their own session had seen before."""
    seen, found = {}, []
    for op in record.operations:
        if op.outcome is Outcome.OK:
            if op.version < seen.get((op.session, op.key), 0):
                found.append(op)
            seen[op.session, op.key] = op.version
    return found


def porcupine(record, kinds=tuple(Kind)):
    """Ok if the operations of those kinds are linearizable, Illegal if not, else Unknown."""
    history = [
        msgspec.structs.replace(op, outcome=Outcome.APPLIED)
        if op.outcome is Outcome.UNKNOWN
        else op
        for op in record.operations
        if op.kind in kinds and (op.outcome is not Outcome.UNKNOWN or op.value in record.receipts)
    ]
    return subprocess.run(
        ["go", "run", "."],
        cwd=Path(__file__).with_name("checker"),
        input=msgspec.json.Encoder().encode_lines(history).decode(),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout.strip()
