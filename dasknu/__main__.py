"""`python -m dasknu`."""

import sys

from dasknu.driver.cli import main

sys.exit(main())
