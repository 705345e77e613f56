"""`python -m salient_slam` is the `salient-slam` command."""

import sys

from salient_slam.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
