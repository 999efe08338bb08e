"""Compares the model of shared reads with the real policies, in simulation.

Run it as `python -m benchmarks.sharing_accuracy`.
"""

import numpy as np

from tests.model.sharing_cases import case, predicted, simulated, tabulated
from zoolander_sidecar.contract.layout import Reads


def main() -> None:
    print("policy  duplicates  utilisation  simulated  model / that  simulated store / that")
    for reads in (Reads.AUTO, Reads.C3):
        for duplicates in (2, 3, 4):
            for utilisation in (0.3, 0.5, 0.7, 0.85):
                setting = case(duplicates, utilisation)
                true = simulated(setting, reads)
                model, table = (
                    f(setting, reads) / (true or np.nan) for f in (predicted, tabulated)
                )
                print(
                    f"{reads:6}  {duplicates:10}  {utilisation:11}  {true:9.1e}  {model:12.2f}"
                    f"  {table:22.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
