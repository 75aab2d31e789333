"""`python -m dhfem`."""

import sys

from dhfem.cli.main import main

sys.exit(main())
