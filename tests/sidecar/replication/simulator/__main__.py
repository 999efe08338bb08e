import sys

from tests.sidecar.replication.simulator.schedule import run

for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
    try:
        run(seed)
    except AssertionError as error:
        print(f"seed {seed}: {error}")
