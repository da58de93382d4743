"""`python -m jaxdapm`."""

import sys

from jaxdapm.cli.app import main

sys.exit(main())
