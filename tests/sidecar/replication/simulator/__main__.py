import sys

from tests.sidecar.replication.simulator.schedule import run

seeds, failed = range(int(sys.argv[1]), int(sys.argv[2]) + 1), 0
for seed in seeds:
    try:
        run(seed)
    except Exception as error:
        failed += 1
        print(f"seed {seed}: {error!r}", flush=True)
print(f"{len(seeds) - failed} passed, {failed} failed")
sys.exit(bool(failed))
