"""`python -m exactsubset` is the `exactsubset` command."""

from exactsubset.cli.main import main

if __name__ == "__main__":
    main()
