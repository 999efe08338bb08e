"""Measurements that need more of the machine than `zoolander bench` may ask for.

- On real stores: `day`, `faults`, `read_policies`, `copy_memory` and `observe`.
- Of one component's cost: `operator_cpu`, `decision_time` and `log_engine`.
- Of the models against simulations: `model_accuracy` and `sharing_accuracy`.
- `machines` gives each of `day`'s stores its own link and priority.
"""
