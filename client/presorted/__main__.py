import sys

from presorted.cli.main import main

sys.exit(main())
