"""One driver for each kind of digitiser."""
