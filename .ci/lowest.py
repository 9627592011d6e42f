"""Install the lowest version that pyproject.toml declares of each dependency."""

import subprocess
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
declared = sum(project["optional-dependencies"].values(), project["dependencies"])
pins = [requirement.replace(">=", "==") for requirement in declared]
pins.append("pyparsing<3.3")  # newer ones warn about the oldest matplotlib
# With the test group in the same call, pip finds peers that accept those versions.
install = [sys.executable, "-m", "pip", "install", ".", "--group", "test", *pins]
subprocess.run(install, check=True)
