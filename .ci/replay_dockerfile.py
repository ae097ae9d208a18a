"""Run the Dockerfile's own COPY and install steps without Docker: python replay_dockerfile.py VENV."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def replay(venv: str) -> None:
    _, build_stage, _ = re.split(r"(?m)^FROM .*", (ROOT / "Dockerfile").read_text().replace("\\\n", ""))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "VENV": venv, "PATH": path}
    with tempfile.TemporaryDirectory() as folder:
        for instruction, rest in re.findall(r"(?m)^(COPY|RUN) (.*)", build_stage):
            if instruction == "COPY":
                *names, target = rest.split()
                for name in names:
                    (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(
                        ROOT / name, Path(folder, target)
                    )
            elif "apt-get" not in rest:
                subprocess.run(rest, shell=True, cwd=folder, env=environment, check=True)


if __name__ == "__main__":
    replay(sys.argv[1])
