"""Draws the commands' plots. Only this module imports matplotlib, which is an extra."""

import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Final

import numpy as np

from zoolander.errors import UserError
from zoolander.model.distribution import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from zoolander.lab.requests.studies import Figures, Study
    from zoolander.lab.simulation.runs import Run

_SUFFIXES: Final = (".png", ".svg", ".pdf")
_BEST_SHOWN: Final = 1e-3
"""The lowest miss rate shown, as a share of that allowed. Lower ones are drawn at the top edge."""


def check_can_plot(path: Path) -> None:
    """Raises UserError if the plot cannot be made. Call it before the work that is plotted."""
    if path.suffix.lower() not in _SUFFIXES:
        raise UserError(f"--plot: end the name {path} with one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise UserError(f"--plot: there is no directory {path.parent}: create it")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UserError(f"--plot needs matplotlib: {_install_command()}") from None


def _install_command() -> str:
    """The command that installs matplotlib.

    It names this interpreter, since the `pip` on the path may be another environment's.
    """
    return shlex.join([sys.executable, "-m", "pip", "install", "matplotlib"])


def plot_runs(path: Path, title: str, runs: Sequence["Run"]) -> None:
    """Plots the runs. The first is the director's, and the second is the ideal."""
    from zoolander.lab.simulation.scenario import REPORT_SECONDS

    scenario, figure = runs[0].scenario, _figure(10, 8)
    load, nodes, level = figure.subplots(3, sharex=True, height_ratios=(2, 3, 3))
    unit, per = ("hours", 3600) if scenario.trace.seconds > 7200 else ("minutes", 60)
    times = (np.arange(scenario.steps) + 0.5) * scenario.step_seconds / per
    load.plot(times, np.array(runs[0].accesses) / scenario.step_seconds, color="0.3", linewidth=0.8)
    for place, run in enumerate(runs):
        width, order = (2.0, 4) if place == 0 else (0.9, 3 - min(place, 2))
        color = "black" if place == 1 else f"C{max(0, place - 1)}"
        nodes.plot(times, run.nodes, label=run.policy, color=color, linewidth=width, zorder=order)
        misses = np.maximum(run.window_miss_rates, _BEST_SHOWN * scenario.budget)
        middles = (np.arange(len(misses)) + 0.5) * REPORT_SECONDS / per
        level.plot(middles, misses, color=color, linewidth=width, zorder=order)
    nodes.plot(times, runs[0].partitions, "C0:", label="director's partitions", zorder=4)
    load.set_title(title, parse_math=False)
    load.set(ylabel="accesses a second", ylim=(0, None))
    nodes.set(ylabel="nodes, standbys aside", ylim=(0, None))
    nodes.locator_params(axis="y", integer=True)
    level.set(xlabel=unit, xlim=(0, scenario.trace.seconds / per))
    _as_service_level(level, scenario.budget, "service level in each five minutes")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    _save(figure, path)


def plot_layouts(
    path: Path, rates: Floats, miss_rates: Mapping[str, Floats], *, rate: float, budget: float
) -> None:
    """Plots the layouts. The first is the chosen one."""
    figure = _figure(9, 5)
    axes = figure.subplots()
    for place, (layout, misses) in enumerate(miss_rates.items()):
        shown = np.maximum(misses, _BEST_SHOWN * budget)
        axes.plot(rates, shown, label=layout, linewidth=1.2 if place else 2.5)
    axes.axvline(rate, color="0.4", linestyle=":", label=f"{rate:,.0f} a second")
    axes.set(xlabel="accesses a second", xlim=(0, rates[-1]))
    _as_service_level(axes, budget, "service level")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    _save(figure, path)


def plot_study(path: Path, study: "Study", figures: "Figures") -> None:
    figure = _figure(10, 4.5)
    panels = figure.subplots(ncols=len(study.sweeps), sharey=True, squeeze=False)[0]
    for axes, sweep in zip(panels, study.sweeps, strict=True):
        for policy in study.policies:
            tails = [1000 * figures[setting, policy].seconds for setting in sweep.points.values()]
            axes.plot(
                list(sweep.points),
                tails,
                "--" if policy == "oracle" else "o-",
                label=policy if axes is panels[0] else None,
                linewidth=3 if policy == "auto" else 1.2,
                markersize=3,
            )
        axes.set(title=sweep.name, xlabel=sweep.varies, yscale="log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(axis="y", which="both", color="0.92")
    panels[0].set(ylabel=f"p{study.percentile:g}, ms")
    figure.legend(loc="outside lower center", ncols=8, frameon=False)
    _save(figure, path)


def _figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def _as_service_level(axes: "Axes", budget: float, label: str) -> None:
    """Labels a falling logarithmic axis of miss rates as service levels, with a nine to a step."""
    axes.axhline(budget, color="red", linestyle="--", linewidth=1, label="objective", zorder=5)
    axes.set(yscale="log", ylim=(1.3, 0.7 * _BEST_SHOWN * budget), ylabel=label)
    axes.yaxis.set_major_formatter(lambda misses, _: f"{100 * (1 - misses):.12g}%")
    axes.minorticks_off()
    axes.grid(axis="y", color="0.9")


def _save(figure: "Figure", path: Path) -> None:
    try:
        figure.savefig(path)
    except OSError as error:
        raise UserError(f"--plot: cannot write {path}: {error.strerror}") from None
