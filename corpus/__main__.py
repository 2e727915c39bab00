"""Writes corpus/files and corpus/expected.tsv from the recipes: `python -m corpus`."""

from pathlib import Path

from corpus.recipes import RECIPES

FILES = Path(__file__).parent / "files"
EXPECTED = Path(__file__).parent / "expected.tsv"


def expected_table():
    rows = [
        (f"{r.name}.mp3", " ".join(sorted(r.findings)), r.repair, " ".join(sorted(r.remaining)))
        for r in RECIPES
    ]
    return "".join(
        "\t".join(cell or "-" for cell in row) + "\n"
        for row in [("file", "findings", "repair", "remaining"), *rows]
    )


if __name__ == "__main__":
    for stale in FILES.glob("*.mp3"):
        stale.unlink()
    for recipe in RECIPES:
        (FILES / f"{recipe.name}.mp3").write_bytes(recipe.data)
    EXPECTED.write_text(expected_table())
