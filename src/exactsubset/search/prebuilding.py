"""Compiles every kernel, and copies them to the folder that is named. The installer runs it."""

import importlib
import itertools
import pkgutil
import sys
from pathlib import Path

from exactsubset.numerics.cache import write_prebuilt
from exactsubset.numerics.compiling import KERNELS
from exactsubset.numerics.precompiling import load_together


def prebuild(folder: Path) -> None:
    for name in ("numerics", "likelihood", "proof", "relaxations", "search"):
        package = importlib.import_module(f"exactsubset.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    # A kernel is imported after those that it calls, and so tends to take longer than they do.
    by_package = itertools.groupby(reversed(KERNELS), lambda k: k.__module__.rpartition(".")[0])
    load_together(*(list(kernels) for _, kernels in by_package))
    write_prebuilt(folder, KERNELS)


if __name__ == "__main__":
    prebuild(Path(sys.argv[1]))
