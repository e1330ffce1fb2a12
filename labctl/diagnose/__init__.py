"""Find what is wrong with an instrument or its driver."""
