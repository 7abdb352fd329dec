"""Write generated tables into a docs page, between their markers."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def markdown(header: list[str], rows: list[list]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def replace_table(page: Path, name: str, table: str) -> None:
    pattern = re.compile(f"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = pattern.subn(
        lambda match: f"{match[1]}\n{table}\n\n{match[2]}", page.read_text("utf-8")
    )
    if found != 1:
        raise SystemExit(
            f"{page} needs one '<!-- table: {name} -->' marker, not {found}."
        )
    page.write_text(text, "utf-8")
