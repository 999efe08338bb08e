"""The findings of one run, as JSON, as text and as one HTML page that needs nothing else."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from typing import Any, Final

from zoolander.api.duration import format_duration
from zoolander.lab.bench import svg
from zoolander.lab.bench.results import Findings, Settings, Table, column
from zoolander.lab.bench.targets import Noise

FORMAT: Final = 1
_STYLE: Final = """
body { font: 15px/1.5 sans-serif; color: #222; background: white; margin: 2em auto; max-width: 76em;
       padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1em 0 }
caption { font-weight: bold; text-align: left }
th, td { border-bottom: 1px solid #ddd; padding: .2em .7em; text-align: right }
th:first-child, td:first-child { text-align: left }
svg { max-width: 100% }
"""


@dataclass
class Report:
    settings: Settings
    machine: str
    studies: dict[str, tuple[Findings, Noise]] = field(default_factory=dict)

    def document(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "store": self.settings.kind,
            "machine": self.machine,
            "turns": self.settings.turns,
            "turnSeconds": self.settings.seconds,
            "seed": self.settings.seed,
            "studies": {
                name: {"method": findings.method}
                | {"stolenShare": noise.stolen, "othersShare": noise.others}
                | {table.name: table.rows for table in _tables(findings, noise)}
                for name, (findings, noise) in self.studies.items()
            },
        }

    def text(self) -> str:
        parts = [self._preamble()]
        for name, (findings, noise) in self.studies.items():
            parts.append(f"{name}: {_method(findings, noise)}")
            parts += map(_aligned, _tables(findings, noise))
        return "\n\n".join(parts)

    def html(self) -> str:
        head = '<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>Zoolander</title>'
        parts = [head, f"<style>{_STYLE}</style>", "<h1>zoolander bench</h1>"]
        parts.append(f"<p>{escape(self._preamble())}</p>")
        for name, (findings, noise) in self.studies.items():
            parts.append(f"<h2>{escape(name)}</h2><p>{escape(_method(findings, noise))}</p>")
            parts += ["\n".join(_tabulated(table)) for table in _tables(findings, noise)]
            parts += map(svg.draw, findings.plots)
        return "\n".join([*parts, "</html>\n"])

    def _preamble(self) -> str:
        settings = self.settings
        return (
            f"{settings.kind} with values of 1 KiB, on {self.machine}. Peers take {settings.turns} "
            f"turns of {format_duration(settings.seconds)} each, interleaved. A figure with a "
            "range is the median of the turns, then the least and the most."
        )


def _method(findings: Findings, noise: Noise) -> str:
    return (
        f"{findings.method} The host stole {noise.stolen:.1%} of the CPU time, and other processes "
        f"took {noise.others:.0%} just before or after."
        + (" The machine was too busy to tell." if noise.is_too_much else "")
    )


def _tables(findings: Findings, noise: Noise) -> list[Table]:
    columns = [
        column("target", "target"),
        column("ratio", "ratio", "{:.3g}"),
        column("at least", "atLeast", "{:g}"),
        column("at most", "atMost", "{:g}"),
        column("verdict", "verdict"),
        column("why", "why"),
    ]
    rows = [target.row(noise) for target in findings.targets]
    return [*findings.tables, *([Table("targets", "Targets", columns, rows)] if rows else [])]


def _aligned(table: Table) -> str:
    rows = [[column.heading for column in table.columns], *table.cells()]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _tabulated(table: Table) -> Iterator[str]:
    yield f"<table><caption>{escape(table.title)}</caption>"
    yield "<tr>" + "".join(f"<th>{escape(column.heading)}</th>" for column in table.columns)
    for row in table.cells():
        yield "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row)
    yield "</table>"
