"""Print pip constraints that hold each dependency at the lowest version that we declare."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cluster"] + extras["files"] + extras["video"]:
    name, has_bound, versions = requirement.partition(">=")
    if has_bound:
        print(f"{name}=={versions.partition(',')[0]}")
