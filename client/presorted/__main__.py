"""The command line, as `python -m presorted`."""

import sys

from presorted.cli.main import main

sys.exit(main())
