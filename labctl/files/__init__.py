"""Say what a file holds, and bring files in and out."""
