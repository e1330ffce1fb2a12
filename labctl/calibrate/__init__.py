"""Calibrate a bench, step by step."""
