"""What every platform needs to know to run each kind of store. No I/O."""
