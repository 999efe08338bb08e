"""The control loop, what it observes, and the platforms that it acts through."""
