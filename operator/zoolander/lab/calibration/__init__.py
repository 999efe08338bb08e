"""`zoolander calibrate`: `measure` runs trials on a real store, and `fit` fits models to them."""
