"""Send a file over the beam, and decode it."""
