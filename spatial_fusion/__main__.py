"""``python -m spatial_fusion``: the command, which runs its demo when given nothing."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["demo"]))
