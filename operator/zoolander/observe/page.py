"""The findings as one HTML page that needs nothing else."""

from html import escape

import numpy as np

from zoolander.lab.bench import svg
from zoolander.lab.bench.report import html_page
from zoolander.lab.bench.results import TailPlot, tail
from zoolander.observe.report import Report
from zoolander.observe.verdict import Findings, Verdict


def page(report: Report) -> str:
    parts = [f"<h2>{escape(report.verdict)}</h2>", f"<p><strong>{escape(report.why)}</strong></p>"]
    if report.findings.diagnosis.accesses:
        parts.append(f"<p>{'<br>'.join(map(escape, report.summary()))}</p>")
        with_forecast = report.verdict is not Verdict.TOO_FEW_SAMPLES
        parts += [svg.draw(_plot(report.findings, with_forecast)), report.nodes().html()]
    if resource := report.resource_yaml():
        parts.append(f"<h2>The StoreSLO to apply</h2><pre>{escape(resource)}</pre>")
    parts += [f"<p>{escape(warning)}</p>" for warning in report.warnings]
    return html_page("zoolander observe", parts)


def _plot(findings: Findings, with_forecast: bool) -> TailPlot:
    observed = tail(np.sort(findings.judged.latencies))
    curves = {"observed": observed}
    if observed and with_forecast:
        times = np.geomspace(observed[0][0], observed[-1][0], 60)
        points = ([float(t), findings.forecast.miss_rate(findings.duplicates, t)] for t in times)
        curves[f"Zoolander x{findings.duplicates}, expected"] = [
            point for point in points if point[1] >= observed[-1][1]
        ]
    return TailPlot("The tail", findings.settings.latency_seconds, curves)
