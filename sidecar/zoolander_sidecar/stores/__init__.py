"""What differs from one kind of store to another, behind `interface`."""
