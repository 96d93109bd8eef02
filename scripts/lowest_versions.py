"""Prints pip's constraints for exactly the lower bounds of pyproject.toml."""

import tomllib
from pathlib import Path


def main() -> None:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    requirements = list(project["dependencies"])
    for extra, packages in project["optional-dependencies"].items():
        if extra != "dev":  # users never install the tools
            requirements += packages
    for requirement in requirements:
        if ">=" not in requirement:
            raise SystemExit(f"{requirement} has no lower bound in pyproject.toml.")
        print(requirement.replace(">=", "=="))


if __name__ == "__main__":
    main()
