"""`python -m exactsubset` is the `exactsubset` command."""

from exactsubset.cli.main import process

if __name__ == "__main__":
    process()
