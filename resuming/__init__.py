"""Records that let `make validate` and `make bench` go on after a kill."""
