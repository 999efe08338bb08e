"""`zoolander simulate --requests`."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING

from zoolander.cli.output import print_json
from zoolander.errors import UserError

if TYPE_CHECKING:
    from zoolander.lab.requests.studies import Figures, Study
    from zoolander.lab.simulation.reference_store import Machine


class StudyName(StrEnum):
    LOAD = "load"
    TAP = "tap"
    TAP_CAUSES = "tap-causes"


def choose_study(
    name: StudyName,
    machine: "Machine",
    latency_seconds: float,
    policies: Sequence[str],
    reads: int | None,
) -> "Study":
    from zoolander.lab.requests.engine import POLICY_NAMES
    from zoolander.lab.requests.setting import Setting
    from zoolander.lab.requests.studies import causes_study, load_study, tap_study

    if unknown := [policy for policy in policies if policy not in POLICY_NAMES]:
        raise UserError(f"--policy: there is no {unknown[0]!r}: choose {', '.join(POLICY_NAMES)}")
    setting = Setting(
        service_seconds=machine.read_seconds,
        pause_seconds=machine.pause_seconds,
        pause_every_seconds=machine.pause_every_seconds,
        latency_seconds=latency_seconds,
    )
    of_paper = {StudyName.TAP: tap_study, StudyName.TAP_CAUSES: causes_study}
    study = of_paper[name]() if name in of_paper else load_study(setting)
    study = replace(study, policies=list(dict.fromkeys(policies or study.policies)))
    return study.with_reads(reads) if reads else study


def print_study_json(name: StudyName, study: "Study", seeds: range, figures: "Figures") -> None:
    points = [
        {
            "sweep": sweep.name,
            "point": label,
            "policy": policy,
            "reads": setting.reads,
            "seconds": (figure := figures[setting, policy]).seconds,
            "deviationSeconds": figure.deviation_seconds,
            "medianSeconds": figure.median_seconds,
            "servicesPerRead": figure.services_per_read,
            "nearerEstimator": figure.nearer or None,
        }
        for sweep in study.sweeps
        for label, setting in sweep.points.items()
        for policy in study.policies
    ]
    about = {"study": name, "percentile": study.percentile, "seeds": list(seeds)}
    print_json({**about, "points": points})


def print_study(study: "Study", seeds: range, figures: "Figures") -> None:
    print(f"p{study.percentile:g} in ms: mean (deviation) of seeds {seeds[0]} to {seeds[-1]}")
    for sweep in study.sweeps:
        print(f"\n{sweep.name}, by {sweep.varies}")
        print(f"{'':17}" + "".join(f"{label:>15}" for label in sweep.points))
        for policy in study.policies:
            row = [figures[setting, policy] for setting in sweep.points.values()]
            cells = [f"{1e3 * f.seconds:.1f} ({1e3 * f.deviation_seconds:.1f})" for f in row]
            print(f"{policy:17}" + "".join(f"{cell:>15}" for cell in cells))
        for label, setting in sweep.points.items():
            if nearer := figures[setting, study.policies[0]].nearer:
                shares = ", ".join(f"{each} {share:.0%}" for each, share in nearer.items())
                print(f"{label}: under {study.policies[0]}, nearer the true queue: {shares}")
