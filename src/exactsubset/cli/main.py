"""The `exactsubset` command's entry point. It imports nothing until Ctrl-C can be caught."""

import sys

INTERRUPTED = 130


def main() -> None:
    try:
        from exactsubset.cli.app import run

        run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
