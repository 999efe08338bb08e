from zoolander_sidecar import cpu
from zoolander_sidecar.cpu import CpuMeter


def test_it_gives_the_machines_share_or_its_own_whichever_is_more(tmp_path, monkeypatch):
    clocks, statistics = {"monotonic": 0.0, "process_time": 0.0}, tmp_path / "stat"
    for name in clocks:
        monkeypatch.setattr(cpu.time, name, lambda name=name: clocks[name])
    statistics.write_text("cpu  0 0 0 0 0 0 0 0 0 0\n")
    meter = CpuMeter(statistics)
    statistics.write_text("cpu  100 0 25 40 10 0 0 25 0 0\n")
    clocks.update(monotonic=1.0, process_time=0.25)
    assert meter.busy_share() == 0.75
    statistics.unlink()
    clocks.update(monotonic=2.0, process_time=0.75)
    assert meter.busy_share() == 0.5
