"""Compiles the kernels while the package is installed, so that no first run has to."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUILT = "exactsubset/numerics/built"


class KernelHook(BuildHookInterface):
    def initialize(self, version, build_data):
        self._scratch, source = tempfile.mkdtemp(), Path(self.root, "src")
        if os.environ.get("EXACTSUBSET_PREBUILT") == "0":
            return
        folder = source / BUILT if version == "editable" else Path(self._scratch, "built")
        paths = [str(source), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(paths),
            "PYTHONDONTWRITEBYTECODE": "1",
            "NUMBA_CACHE_DIR": str(Path(self._scratch, "cache")),
        }
        command = [sys.executable, "-m", "exactsubset.search.prebuilding", str(folder)]
        if subprocess.run(command, env=environment).returncode:
            self.app.display_warning("The kernels were not built; the first run will compile them.")
        elif version != "editable":
            build_data["force_include"][str(folder)] = BUILT

    def finalize(self, version, build_data, artifact_path):
        shutil.rmtree(self._scratch, ignore_errors=True)
