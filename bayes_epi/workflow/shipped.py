"""The study files that come with the package."""

import tomllib
from pathlib import Path


def shipped_studies() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def description_of(path: Path) -> str:
    content = tomllib.loads(path.read_text(encoding="utf-8"))
    return content.get("description") or content.get("title", "")
