"""Measure the tables of docs/performance.md and docs/internals.md, and rewrite them."""

import argparse

from .beside import beside
from .hard import hard_cases
from .measure import comparisons, growth, hardware, scale
from .pages import DOCS, markdown, replace_table

_TABLES = ("comparisons", "scale", "growth", "hard", "beside")


def _table(name: str, options: argparse.Namespace) -> str:
    if name == "comparisons":
        header = ["Work", "Ours", "Against", "Theirs", "Theirs / ours"]
        return markdown(header, comparisons()) + "\n\n" + hardware()
    if name == "scale":
        return markdown(
            ["Work", "Units", "Time", "Peak memory"], scale(options.largest)
        )
    if name == "growth":
        return markdown(["Units", "Times as long"], growth())
    if name == "hard":
        header = [
            "Data",
            "`diagnostics`, over independent data",
            "`bootstrap` of GNS, over SDM",
        ]
        return markdown(header, hard_cases())
    rows = [
        [work, f"{now:.3f} s", f"{then:.3f} s", f"{ratio:.2f}"]
        for work, now, then, ratio in beside(options.commit)
    ]
    return markdown(["Work", "Now", f"At {options.commit}", "Ratio"], rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"default: {', '.join(_TABLES)}")
    parser.add_argument("--largest", type=int, default=100_000, help="the largest n")
    parser.add_argument("--commit", default="73ecd25", help="what to time beside")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(_TABLES):
        parser.error(f"unknown table {unknown.pop()!r}. Valid: {', '.join(_TABLES)}")
    for name in options.tables or _TABLES:
        page = DOCS / ("internals.md" if name == "beside" else "performance.md")
        replace_table(page, name, _table(name, options))


if __name__ == "__main__":
    main()
