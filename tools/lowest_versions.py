"""Print pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in group:
            if floor := re.match(r"([\w.-]+)>=([\w.]+)", requirement):
                print(f"{floor[1]}=={floor[2]}")


if __name__ == "__main__":
    main()
