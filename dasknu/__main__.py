"""`python -m dasknu`."""

import sys

from dasknu.cli import main

sys.exit(main())
