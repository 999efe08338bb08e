"""Makes a store meet a tail-latency objective: the resource, the model and the control loop."""
