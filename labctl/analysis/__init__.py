"""From frames to results, tables and figures."""
