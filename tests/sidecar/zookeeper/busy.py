"""Random writes, sweeps, deaths and moves, for a cluster in memory."""

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import Long
from zoolander_sidecar.protocols.zookeeper.commands import REVISION, Expire
from zoolander_sidecar.stores.zookeeper.proxy import multistep

PERSISTENT, EPHEMERAL, CONTAINER, TTL = 0, 1, 4, 5


def random_write(random, path):
    data = random.choice([None, b"", random.randbytes(8)])
    rules = random.choice([raw.OPEN, [(31, "ip", "127.0.0.0/8")]])
    return random.choice(
        [
            (raw.CREATE, path, data, rules, PERSISTENT),
            (raw.CREATE, path, data, rules, PERSISTENT),
            (raw.CREATE2, path, data, rules, random.randrange(4)),
            (raw.CREATE_CONTAINER, path, data, rules, CONTAINER),
            (raw.CREATE_TTL, path, data, rules, TTL, Long(random.randint(1, 200))),
            (raw.SET_DATA, path, data, random.choice([-1, 0])),
            (raw.DELETE, path, -1),
            (raw.DELETE, path, -1),
        ]
    )


def random_path(random):
    return "".join(f"/{random.choice('abc')}" for _ in range(random.choice([1, 1, 2, 2, 3])))


def random_call(random):
    path, roll = random_path(random), random.random()
    if roll < 0.04:
        return (raw.CLOSE,)
    if roll < 0.08:
        return raw.SET_ACL, path, [(31, "ip", "127.0.0.1")], -1
    if roll < 0.55:
        return random_write(random, path)
    paths = [random.choice([path, f"{path}/a", random_path(random)]) for _ in range(2)]
    steps = [random_write(random, each) for each in paths]
    checks = [(raw.CHECK, random_path(random), -1)] * (roll > 0.9)
    return raw.MULTI, *raw.multi(*steps, *checks)


async def keep_calling(cluster, random, calls=80, death_chance=0.0):
    """A proxy that is to die does so at any of a call's writes, and its session is then expired."""
    session = await cluster.connect(cluster.new_proxy())
    for _ in range(calls):
        proxy, call = session.proxy, random_call(random)
        if random.random() < 0.04:
            await proxy.run(multistep.sweep(proxy.transactions))
        if random.random() < death_chance:
            proxy.writes_left = min(proxy.writes_left, random.randrange(5))
        await proxy.run(session.call(*call))
        if proxy.died.is_set():
            await expire(cluster, session.id)
        if proxy.died.is_set() or call == (raw.CLOSE,):
            session = await cluster.connect(cluster.new_proxy())


async def expire(cluster, session):
    if known := cluster.router.root_route.duplicate.tree.sessions.get(session):
        command = Expire(session, known.owner, REVISION)
        await multistep.end_session(cluster.proxy.transactions, session, command)


async def keep_moving(cluster, random, until):
    while cluster.router.sharding and not until.done():
        source = cluster.router.owner(shard := random.randrange(4))
        others = [s for s in range(4) if cluster.router.owner(s) is source and random.randrange(2)]
        await cluster.move(sorted({shard, *others}), (source.index + random.randint(1, 2)) % 3)


async def walk(session, path):
    names, stat = await session.ok(raw.GET_CHILDREN2, path, False)
    found = {path: stat}
    for name in set(names) - {"zookeeper"}:
        found |= await walk(session, f"{path.rstrip('/')}/{name}")
    return found
