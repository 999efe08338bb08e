"""This module computes how often duplicates miss together because they see the same arrivals.

A *history* is the sequence of gaps between the arrivals before an access. Given a history,
duplicates are independent. So the chance that all miss is the mean, over histories, of the product
of their separate chances.

Histories are extended backwards from the access, by one gap in each step. Each holds the chance of
a miss for every amount of work that a duplicate may have had queued at its start. The stationary
distribution of work stands for all earlier time. Service times are thus integrated, never sampled,
and a pause of one in a million costs no more to compute than a common one.

After each step a fixed number of histories is kept, chosen in proportion to what they may add to
the result, so rare bursts are followed too. Nothing is random.
"""

import functools
import math
from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

from zoolander.model.distribution import Distribution, Floats
from zoolander.model.waiting import blocking_time, share_that_queues
from zoolander.model.workload import Workload

_CELLS_IN_BOUND: Final = 40
_EVEN_NODES: Final = 54
_WIDENING_NODES: Final = 34
_GAP_NODES: Final = 36
_HISTORIES: Final = 128
_ROWS_PER_PRODUCT: Final = 16
"""Products this small stay on one thread. On a busy host BLAS's threads cost far more than they
save."""
_MAX_STEPS: Final = 240
_SETTLED: Final = 0.03
_LOOK_AHEAD: Final = 16
"""The computation stops once the latest step's growth, continued for as many steps again plus this
many, would be less than `_SETTLED`."""
_NEGLIGIBLE: Final = 1e-7
_MERGE_RATIO: Final = 1.05
_GOLDEN: Final = (math.sqrt(5) - 1) / 2
_TINY: Final = 1e-300


def independence(
    duplicates: Sequence[Distribution], workload: Workload, seconds: float
) -> list[float]:
    """For the first 1, 2, ... duplicates, the power to which the product of their miss rates is
    raised to give the rate at which all miss: 1 if independent, 1/n if n always miss together.

    The result is a power because the coarse grid used here distorts the rates, but barely changes
    the power.
    """
    stable = [service for service in duplicates if workload.utilisation(service) < 1]
    if len(stable) < 2 or workload.rate == 0 or min(service.mean for service in stable) == 0:
        return [1.0] * len(duplicates)
    distinct = list(dict.fromkeys(stable))
    chain = _Chain(distinct, workload, seconds)
    members = [distinct.index(service) for service in stable]
    queued = np.sum(chain.late * chain.stationary, axis=1)[members]
    together = _follow_histories(chain, members, np.cumprod(queued))
    # With several servers, an access may find one free. That depends on the arrivals, so it is the
    # same at all duplicates.
    queues = max(share_that_queues(workload.utilisation(each), workload) for each in distinct)
    unqueued = chain.late[members, 0]
    apart = np.cumprod(queues * queued + (1 - queues) * unqueued)
    together = queues * together + (1 - queues) * np.cumprod(unqueued)
    powers = [1.0] + [
        min(1.0, math.log(joint) / math.log(product)) if 0 < product < joint < 1 else 1.0
        for product, joint in zip(apart, together, strict=True)
    ]
    return [powers[count] for count in np.cumsum([service in stable for service in duplicates])]


class _Chain:
    """Lindley's recursion on a grid of work, for each distinct duplicate (the first axis)."""

    def __init__(self, services: list[Distribution], workload: Workload, seconds: float) -> None:
        cell = _cell_width(services[0], seconds)
        blocking = [blocking_time(service, workload) for service in services]
        # Where services are much shorter than a cell, one step takes many arrivals.
        doublings = max(0, round(math.log2(cell / max(each.mean for each in blocking))))
        work = [_sum_of_copies(each, doublings) for each in blocking]
        gap = _sum_of_copies(_unit_gap(workload.mean_batch), doublings)
        # Rounding a service to the grid would look like independence. Only the service minus the
        # gap matters, so both are padded until the median service, and every gap, is on a node.
        usual = work[0].quantile(0.5)
        padding = -usual % cell
        gap = Distribution(gap.seconds / workload.rate + padding, gap.weights, gap.count)
        gaps = cell * _gap_cells(gap, cell)
        self.gap_weights = gap.on_nodes(gaps)

        longest = max(float(each.seconds[-1]) for each in work)
        nodes = _work_nodes(cell, 16 * max(longest, seconds) * workload.mean_batch)
        offsets = nodes - nodes[:, None] - padding
        self.serve = np.array([each.on_nodes(offsets) for each in work])
        """Transition probabilities, as [duplicate, work before a service, work after it]."""
        place = np.interp(nodes - gaps[:, None], nodes, np.arange(len(nodes)))
        self.below = np.minimum(place + 1e-9, len(nodes) - 2).astype(np.intp)
        self.above_share = np.clip(place - self.below, 0, 1)
        """With `below`, the work left after a gap, as [gap, work before it]: the node just below
        it, and how far it lies towards the next node."""
        self._drain = np.zeros((len(gaps), len(nodes), len(nodes)))
        which, before = np.indices(self.below.shape)
        self._drain[which, before, self.below] = 1 - self.above_share
        self._drain[which, before, self.below + 1] = self.above_share

        self.stationary, self.stationary_by_gap = self._settle(self.serve)
        steady = Distribution.from_samples([min(_body_mean(each, seconds) for each in work)])
        self.shared_by_gap = self._settle(steady.on_nodes(offsets)[None])[1][0]
        """The work that arrivals alone pile up, with no spread in service times."""

        late = []
        """The chance of a miss, as [duplicate, work found on arrival]."""
        for service in services:
            chance = service.survival_around(seconds - nodes, cell)
            chance[0] = service.survival(seconds)
            late.append(chance)
        self.late = np.array(late)

    def _settle(self, serve: Floats) -> tuple[Floats, Floats]:
        """The work that an arrival finds: [duplicate, node], and [duplicate, node, last gap]."""
        size = serve.shape[-1]
        step = _product(serve, np.einsum("g,gxy->xy", self.gap_weights, self._drain))
        balance = np.swapaxes(step, 1, 2) - np.eye(size)
        balance[:, 0] = 1
        found = np.maximum(np.linalg.solve(balance, np.eye(size)[0]), 0.0)
        left = np.einsum("dx,dxy->dy", found, serve)
        return found, np.einsum("dx,gxy->dyg", left, self._drain)

    def extend(self, late: Floats, parents: NDArray[np.intp], gaps: NDArray[np.intp]) -> Floats:
        """Puts one more gap, and the service before it, at the start of each parent history."""
        flat = late.reshape(len(late), -1)
        index = self.below[gaps] + (parents * late.shape[-1])[:, None]
        drained = flat.take(index, axis=1)
        drained += (flat.take(index + 1, axis=1) - drained) * self.above_share[gaps]
        return _product(drained, np.swapaxes(self.serve, 1, 2))


def _follow_histories(chain: _Chain, members: list[int], apart: Floats) -> Floats:
    """The chance that the first 1, 2, ... of `members` all miss. `apart` is that chance if they
    were independent."""
    late = chain.late[:, None, :]
    weights = np.ones(1)
    together = apart.copy()
    for step in range(_MAX_STEPS):
        chance = _product(late, chain.stationary_by_gap)
        mass = (weights[:, None] * chain.gap_weights).ravel()
        after = _running_products(chance.reshape(len(chance), -1), members)
        before = _running_products(np.einsum("dhg,g->dh", chance, chain.gap_weights), members)
        totals = np.einsum("dc,c->d", after, mass) + _TINY
        growth = totals / (np.einsum("dh,h->d", before, weights) + _TINY)
        together *= growth

        # A burst shows in `chance` only once it outweighs the pauses. This term detects it earlier.
        ahead = np.square(late[0] - late[0, :, :1])
        burst = _product(ahead[None], chain.shared_by_gap).ravel()
        bursts = float(np.sum(burst * mass)) + _TINY
        scale = np.maximum(together, _NEGLIGIBLE)
        rising = float(np.max((growth - 1) * together / scale)) * (step + _LOOK_AHEAD)
        if rising < _SETTLED and bursts < _SETTLED * scale[-1]:
            break
        worth = np.einsum("dc,d->c", after, together / scale / totals)
        worth += burst * (len(members) / 2 / max(bursts, scale[-1]))
        kept, weights = _thin(mass, worth + _TINY, (0.5 + step * _GOLDEN) % 1)
        late = chain.extend(late, *np.divmod(kept, len(chain.gap_weights)))
    return together


def _thin(mass: Floats, worth: Floats, offset: float) -> tuple[NDArray[np.intp], Floats]:
    """Systematic sampling in order of worth: the histories kept, and the mass each stands for."""
    # Sixteen-bit keys get a radix sort, several times as fast, and a rough order is all it takes.
    order = np.argsort((np.log(worth) * 32).astype(np.int16), kind="stable")
    running = np.cumsum((mass * worth)[order])
    spacing = running[-1] / _HISTORIES
    picks = order[np.searchsorted(running, (np.arange(_HISTORIES) + offset) * spacing)]
    return picks, spacing / worth[picks]


def _running_products(chances: Floats, members: list[int]) -> Floats:
    products = chances[members]
    for row in range(1, len(members)):
        products[row] *= products[row - 1]
    return products


def _product(rows: Floats, matrices: Floats) -> Floats:
    """rows @ matrices, for rows of the shape [duplicate, row, node]."""
    count = math.gcd(rows.shape[1], _ROWS_PER_PRODUCT)
    blocks = rows.reshape(len(rows), -1, count, rows.shape[2])
    product: Floats = blocks @ np.ascontiguousarray(matrices)[..., None, :, :]
    return product.reshape(*rows.shape[:2], -1)


def _cell_width(service: Distribution, seconds: float) -> float:
    """The spacing of the grid. The wait that makes the median service late is put halfway between
    two nodes. On a node, being late would be a toss-up, which would look like independence."""
    cell = seconds / _CELLS_IN_BOUND
    slack = seconds - service.quantile(0.5)
    return slack / (slack // cell + 0.5) if slack > 2 * cell else cell


def _work_nodes(cell: float, top: float) -> Floats:
    """The grid of queued work, evenly spaced to a little past the bound and then widening. Past the
    bound only the time to drain matters, which is linear in the work, so wide cells lose little."""
    powers = np.arange(1, _WIDENING_NODES + 1)
    ratio = max(1.15, (top / cell / 4) ** (1 / _WIDENING_NODES))
    widths = np.concatenate(([0.0], np.ones(_EVEN_NODES - 1), ratio**powers))
    return np.cumsum(cell * widths, dtype=np.float64)


def _gap_cells(gap: Distribution, cell: float) -> Floats:
    """Whole numbers of cells that span the gaps, closest together among the short ones."""
    first, last = math.floor(gap.seconds[0] / cell), math.ceil(gap.quantile(1 - 1e-4) / cell) + 1
    knee = min(gap.mean / cell, _CELLS_IN_BOUND) / 5 + 1
    spread = np.geomspace(knee, knee + last - first, _GAP_NODES) - knee
    return np.unique(np.round(first + spread))


def _body_mean(work: Distribution, seconds: float) -> float:
    """The mean, leaving out the excess of long services, which duplicates do not share."""
    return work.mean - float(work.excess(np.array([max(seconds, work.quantile(0.5))]))[0])


@functools.lru_cache(maxsize=8)
def _unit_gap(mean_batch: float) -> Distribution:
    """The time between accesses at one a second: none within a batch, else exponential."""
    edges = np.append(0.0, np.geomspace(1e-6, 30, 400))
    weights = -np.diff(np.exp(-edges))
    means = -np.diff((edges + 1) * np.exp(-edges)) / weights
    return Distribution.from_counts(
        np.append(0.0, np.clip(means, edges[:-1], edges[1:]) * mean_batch),
        np.append(mean_batch - 1, weights),
    )


@functools.lru_cache(maxsize=128)
def _sum_of_copies(distribution: Distribution, doublings: int) -> Distribution:
    """The sum of 2**doublings independent copies, with near values merged into their mean."""
    seconds, weights = distribution.seconds, distribution.weights
    if doublings:
        half = _sum_of_copies(distribution, doublings - 1)
        seconds = (half.seconds[:, None] + half.seconds).ravel()
        weights = (half.weights[:, None] * half.weights).ravel()
    least = distribution.mean * 2**doublings * 1e-3
    bins = (np.log1p(seconds / least) / math.log(_MERGE_RATIO)).astype(np.intp)
    merged = np.bincount(bins, weights)
    used = merged > 1e-18
    return Distribution.from_counts(
        np.bincount(bins, weights * seconds)[used] / merged[used], merged[used]
    )
