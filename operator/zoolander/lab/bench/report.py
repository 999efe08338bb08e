"""Renders the findings of one run as JSON, as text and as a self-contained HTML page."""

from collections.abc import Iterable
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
            parts += map(Table.text, _tables(findings, noise))
        return "\n\n".join(parts)

    def html(self) -> str:
        parts = [f"<p>{escape(self._preamble())}</p>"]
        for name, (findings, noise) in self.studies.items():
            parts.append(f"<h2>{escape(name)}</h2><p>{escape(_method(findings, noise))}</p>")
            parts += map(Table.html, _tables(findings, noise))
            parts += map(svg.draw, findings.plots)
        return html_page("zoolander bench", parts)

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


def html_page(title: str, parts: Iterable[str]) -> str:
    """A whole page. `parts` are HTML already, and are not escaped."""
    head = '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
    top = [head, f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>"]
    return "\n".join([*top, *parts, "</html>\n"])
