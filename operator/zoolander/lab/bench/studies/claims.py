"""The studies' targets. Those of `tails` are computed from the rows of one workload."""

from collections.abc import Iterator, Sequence
from typing import Final

from zoolander.lab.bench.results import Row
from zoolander.lab.bench.targets import RatioTarget
from zoolander_sidecar.contract.layout import StoreKind

MIN_COLLECTIONS: Final = 20
_FEWER: Final = 0.99


def without_faults(rows: Sequence[Row], _: StoreKind) -> Iterator[RatioTarget]:
    native = _first(rows, "native")
    for own in (row for row in rows if row["peer"].startswith("Zoolander")):
        for name in ("p50", "p99"):
            key, claim = f"{name}Seconds", f"{own['peer']}: {name} over the native cluster's"
            yield RatioTarget(claim=claim, own=own[key], peer=native[key], at_most=1.5)


def under_store_pauses(rows: Sequence[Row], _: StoreKind) -> Iterator[RatioTarget]:
    yield _misses(rows, _first(rows, "plain"), 1 / 100)


def under_pod_pauses(rows: Sequence[Row], _: StoreKind) -> Iterator[RatioTarget]:
    yield _misses(rows, _best_native(rows), 1 / 5)


def under_collection(rows: Sequence[Row], kind: StoreKind) -> Iterator[RatioTarget]:
    plain, why = _first(rows, "plain"), None
    if (count := plain["slowCollections"]) < MIN_COLLECTIONS:
        why = f"the plain store had {count} collections over the bound, and needs {MIN_COLLECTIONS}"
    yield _misses(rows, plain, 1 / 5 if kind is StoreKind.CASSANDRA else _FEWER, why)
    yield _misses(rows, _best_native(rows), _FEWER, why)


def proxy_memory(resident_bytes: float) -> RatioTarget:
    claim = "a proxy's memory over 100 MB"
    return RatioTarget(claim=claim, own=resident_bytes, peer=100e6, at_most=1)


def _misses(
    rows: Sequence[Row], peer: Row, at_most: float, untested: str | None = None
) -> RatioTarget:
    return RatioTarget(
        claim=f"{peer['workload']}: misses over those of {peer['peer']}",
        own=_first(rows, "Zoolander")["misses"],
        peer=peer["misses"],
        at_most=at_most,
        untested=untested,
    )


def _first(rows: Sequence[Row], name: str) -> Row:
    return next(row for row in rows if row["peer"].startswith(name))


def _best_native(rows: Sequence[Row]) -> Row:
    """The native row with the fewest misses. Those at ONE are left out, since it promises less."""
    equals = [r for r in rows if r["peer"].startswith("native") and "ONE" not in r["peer"]]
    return min(equals, key=lambda row: row["misses"])
