"""Envelope designs, capacity and the paper's figures."""
