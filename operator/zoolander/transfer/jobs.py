"""Runs the four transfers, for any kind of store."""

import sqlite3
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import Any, Final

import aiohttp

from zoolander.errors import UserError
from zoolander.transfer.access import Access
from zoolander.transfer.archive import Archive
from zoolander.transfer.cassandra.dialect import CASSANDRA
from zoolander.transfer.external import ExternalStore
from zoolander.transfer.progress import Progress
from zoolander.transfer.proxy import Proxy
from zoolander.transfer.report import Named, Report
from zoolander.transfer.sides import Comparison, Dialect, Side, Source, Verdict
from zoolander.transfer.spool import Spool
from zoolander.transfer.zookeeper.dialect import ZOOKEEPER
from zoolander_sidecar.contract.layout import StoreKind

_DIALECTS: Final[dict[StoreKind, Dialect[Any]]] = {
    StoreKind.ZOOKEEPER: ZOOKEEPER,
    StoreKind.CASSANDRA: CASSANDRA,
}
_STORE: Final = "the store"


@asynccontextmanager
async def open_job(access: Access) -> AsyncIterator["Job"]:
    async with aiohttp.ClientSession() as session:
        proxy = Proxy(session, access)
        try:
            yield Job((await proxy.facts()).store, proxy, access.keys.secret)
        except sqlite3.OperationalError as error:
            raise UserError(
                f"cannot keep a working copy of the data ({error}): set TMPDIR to a directory "
                "with room for it twice over"
            ) from error


class Job:
    """The transfers into and out of one managed store."""

    def __init__(self, store: StoreKind, proxy: Proxy, secret: bytes) -> None:
        self._store = store
        self._secret = secret
        self._dialect = _DIALECTS[store]
        self._progress = Progress()
        self._managed = self._dialect.managed(proxy, self._progress)

    async def import_from(self, external: ExternalStore, *, overwrite: bool) -> Report:
        report = self._report(external.address, _STORE, self._dialect.caveats.imported)
        plain = self._dialect.plain(external, self._secret, self._progress)
        return await self._carry(plain, self._managed, report, overwrite=overwrite)

    async def export_to(self, external: ExternalStore, *, overwrite: bool) -> Report:
        report = self._report(_STORE, external.address, self._dialect.caveats.exported)
        plain = self._dialect.plain(external, self._secret, self._progress)
        return await self._carry(self._managed, plain, report, overwrite=overwrite)

    async def restore(self, path: Path, *, overwrite: bool) -> Report:
        report = self._report(path, _STORE, self._dialect.caveats.backed_up)
        archive: Archive[Any] = Archive(path, self._store, self._progress)
        return await self._carry(archive, self._managed, report, overwrite=overwrite)

    async def back_up(self, path: Path, *, overwrite: bool) -> Report:
        report = self._report(_STORE, path, self._dialect.caveats.backed_up)
        archive: Archive[Any] = Archive(path, self._store, self._progress)
        archive.check_writable(overwrite=overwrite)
        with Spool(self._dialect.decode) as spool:
            await self._read(self._managed, spool, report)
            self._progress.begin(f"Writing to {path}", report.items)
            archive.write(spool, overwrite=overwrite)
        report.written = report.items
        return report

    def _report(self, source: object, target: object, caveats: Sequence[str]) -> Report:
        return Report(self._store, self._dialect.noun, str(source), str(target), notes=[*caveats])

    async def _read(self, source: Source[Any], into: Spool[Any], report: Report) -> None:
        self._progress.begin(f"Reading {report.source}")
        report.notes += await source.read(into)
        report.items = len(into)

    async def _carry(
        self, source: Source[Any], target: Side[Any], report: Report, *, overwrite: bool
    ) -> Report:
        """Reads the source, compares it with the target, writes the differences and verifies.

        Items that the target cannot hold, and conflicts, are refused before anything is changed.
        """
        with closing(Comparison(self._dialect.decode)) as comparison:
            wanted, found = comparison.wanted, comparison.found

            async def survey(stage: str) -> None:
                self._progress.begin(f"{stage} {report.target}")
                found.clear()
                await target.survey(wanted, found)
                comparison.compare(target.judge)

            await self._read(source, wanted, report)
            self._refuse_unfit(wanted, target, report)
            await survey("Comparing with")
            self._refuse_conflicts(comparison, report, overwrite=overwrite)
            if overwrite and await target.make_room(comparison):
                await survey("Comparing again with")
            if count := sum(1 for _ in comparison):
                self._progress.begin(f"Writing to {report.target}", count)
                report.notes += await target.write(comparison)
                report.written = count
                if not isinstance(source, Archive):
                    # Read the source again, or writes made to it meanwhile would go unnoticed.
                    self._progress.begin(f"Reading {report.source} again")
                    wanted.clear()
                    await source.read(wanted)
                await survey("Verifying")
            self._verify(comparison, report)
        return report

    def _refuse_unfit(self, wanted: Spool[Any], target: Side[Any], report: Report) -> None:
        unfit = Named()
        for _, item in wanted.items():
            if reason := target.objection(item):
                unfit.add(f"{self._dialect.name(item)}: {reason}")
        if unfit:
            raise UserError(
                f"{report.target} cannot hold {unfit.count:,} of the {report.noun}, so nothing was "
                f"changed. Change or remove them in {report.source}:\n{unfit.lines()}"
            )

    def _refuse_conflicts(self, gaps: Comparison[Any], report: Report, *, overwrite: bool) -> None:
        refused = {Verdict.IN_THE_WAY} if overwrite else {Verdict.IN_THE_WAY, Verdict.DIFFERENT}
        conflicts = Named()
        for gap in gaps:
            if gap.verdict in refused:
                conflicts.add(f"{self._dialect.name(gap.wanted)} {gap.verdict.value}")
        if conflicts:
            way_out = "Remove them there"
            if not overwrite:
                way_out += f", or add --overwrite, which {self._dialect.overwriting}"
            raise UserError(
                f"{report.target} already holds other data for {conflicts.count:,} of the "
                f"{report.noun}, so nothing was changed. {way_out}:\n{conflicts.lines()}"
            )

    def _verify(self, comparison: Comparison[Any], report: Report) -> None:
        locked = 0
        for gap in comparison.gaps():
            locked += gap.verdict is Verdict.LOCKED
            name = self._dialect.name(gap.wanted)
            if gap.verdict is Verdict.UNREADABLE:
                report.unreadable.add(name)
            elif gap.verdict is not Verdict.POSSIBLY_REAPED:
                report.differences.add(f"{name} {gap.verdict.value}")
        if report.differences.count > locked:
            report.notes.append(
                "If either store was written to meanwhile, stop its writers and run this again. "
                f"For differences that stay, --overwrite {self._dialect.overwriting}."
            )
        if others := sum(key not in comparison.wanted for key in comparison.found.under()):
            report.notes.append(
                f"{others:,} {report.noun} that {report.source} lacks were left in {report.target}."
            )
