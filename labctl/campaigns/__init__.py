"""Grids of measurements, and batches of recordings."""
