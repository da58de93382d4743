"""From the bytes of a file to its tables, one module for each kind of file."""
