"""One running bench: connect, lock, guard, transmit, capture, hold and record."""
