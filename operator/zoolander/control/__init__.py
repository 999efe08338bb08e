"""The control loop, what it observes, and the interface to the platforms through which it acts.

| module | holds |
|---|---|
| `loop` | the loop itself |
| `platform` | the interface that `local` and `kube` implement |
| `observe`, `admin_client`, `certificates` | requests to the sidecars' admin ports |
| `readings`, `scrape`, `prometheus` | the sidecars' metrics, and the two sources of them |
| `window`, `telemetry` | sliding windows of those metrics, and the director's measurements |
| `report`, `faults`, `metrics` | the resource's status, and the loop's own metrics |
"""
