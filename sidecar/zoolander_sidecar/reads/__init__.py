"""Which duplicates a read goes to, and which answer is used. No I/O."""
