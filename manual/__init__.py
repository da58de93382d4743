"""The docs as a site, which `make docs` builds."""
