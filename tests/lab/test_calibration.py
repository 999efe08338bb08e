import numpy as np
import pytest

from tests.support.directed import spec
from zoolander.errors import UserError
from zoolander.lab.calibration.fit import CopyTrial, Trial, fit_boundary, fit_copy_factor
from zoolander.lab.calibration.measure import WRITE_SHARES, find_boundary
from zoolander.sizing.copying import achieved_rate


def trials(meets, max_rate=20_000):
    def run(rate, share):
        reads, writes = rate * (1 - share), rate * share
        met = meets(reads, writes)
        return Trial(reads=reads, writes=writes, service_level=1.0 if met else 0.9, met=met)

    return [trial for share in WRITE_SHARES for trial in find_boundary(run, share, max_rate)]


@pytest.mark.parametrize(("reads", "writes"), [(6000, 1500), (300, 100)])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_fitted_boundary_is_the_stores_at_every_mix_measured(reads, writes, noise):
    random = np.random.default_rng(0)
    fitted = fit_boundary(trials(lambda r, w: r / reads + w / writes < random.normal(1, noise)))
    for share in WRITE_SHARES:
        true = (1 - share) / reads + share / writes
        assert (1 - share) / fitted.reads + share / fitted.writes == pytest.approx(true, rel=0.15)


@pytest.mark.parametrize(("met", "advice"), [(True, "raise --max-rate"), (False, "loosen it")])
def test_with_no_boundary_in_range_the_search_ends_and_says_what_to_change(met, advice):
    tried = trials(lambda reads, writes: met, max_rate=1000)
    assert max(trial.reads + trial.writes for trial in tried) <= 1000
    with pytest.raises(UserError, match=advice):
        fit_boundary(tried)


def test_misses_that_load_does_not_explain_are_not_fitted():
    tried = [
        Trial(reads=rate, writes=rate / 10, service_level=0.9, met=rate > 500)
        for rate in (100, 200, 400, 800)
    ]
    with pytest.raises(UserError, match="load is not the cause"):
        fit_boundary(tried)


def test_the_director_expects_of_a_copy_what_was_measured():
    def speed(allowed, reads, writes):
        return allowed * (0.95 - 0.02 * allowed / 2**20 - 0.05 * reads / 1000 - 0.3 * writes / 1000)

    copies = [
        CopyTrial(
            allowed_bytes_per_second=a, reads=r, writes=w, bytes=5 * speed(a, r, w), seconds=5
        )
        for a in (2 << 20, 4 << 20, 12 << 20)
        for r, w in ((0, 0), (2000, 100), (500, 500))
    ]
    block = {"format": 1, "percentile": 99, "latency": "20ms", "duplicates": 2}
    block["capacity"] = {"reads": 5000, "writes": 1000}
    block["copyFactor"] = fit_copy_factor(copies).model_dump(mode="json")
    expected = achieved_rate(spec(calibration=block), 6 << 20, np.array([1000, 300]))
    assert expected == pytest.approx(speed(6 << 20, 1000, 300), rel=0.1)
