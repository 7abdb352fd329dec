"""Measure the tables of docs/performance.md, or time this code beside a commit's."""

import argparse

from . import counts
from .absorbed import absorbed
from .beside import WORK, beside
from .devices import DEVICES, devices
from .hard import area_dummies, hard_cases
from .measure import comparisons, growth, hardware, orders, scale
from .pages import DOCS, markdown, replace_table
from .panels import panels
from .precision import precision

_TABLES = (
    "comparisons",
    "scale",
    "growth",
    "hard",
    "areas",
    "orders",
    "devices",
    "precision",
    "panels",
    "absorbed",
    "counts",
)


def _table(name: str, options: argparse.Namespace) -> str:
    if name == "comparisons":
        header = ["Work", "Ours", "Against", "Theirs", "Theirs / ours"]
        return markdown(header, comparisons()) + "\n\n" + hardware()
    if name == "scale":
        return markdown(
            ["Work", "Units", "Time", "Peak memory"], scale(options.largest)
        )
    if name == "growth":
        return markdown(["Work", "Units", "Times as long"], growth())
    if name == "panels":
        header = ["Work", "Units by periods", "Time", "Over the rival's", "Peak memory"]
        return markdown(header, panels())
    if name == "areas":
        return markdown(["Data", "Areas", "`compare`", "`diagnostics`"], area_dummies())
    if name == "absorbed":
        header = ["Work", "Rows", "Time", "Against", "Over its time", "Peak memory"]
        return markdown(header, absorbed())
    if name == "counts":
        return markdown(counts.HEADER, counts.counts())
    if name == "orders":
        return markdown(["Work", "Time"], orders())
    if name == "devices":
        header = ["Device", "Work", "Time", "Without it, times as long"]
        return markdown(header, devices(options.only or DEVICES))
    if name == "precision":
        header = ["Model", "p-values: draws apart", "Critical values", "Interval ends"]
        return markdown([*header, "Worst draw"], precision())
    header = [
        "Data",
        "`diagnostics`, over independent data",
        "`bootstrap` of GNS, over SDM",
    ]
    return markdown(header, hard_cases())


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"default: {', '.join(_TABLES)}")
    parser.add_argument("--largest", type=int, default=100_000, help="the largest n")
    parser.add_argument(
        "--beside", choices=WORK, help="print this set's times over those of --commit"
    )
    parser.add_argument("--commit", default="1725cc5", help="default: version 0.4.0")
    parser.add_argument("--only", nargs="+", choices=DEVICES, help="for devices")
    options = parser.parse_args()
    if options.beside:
        beside(options.commit, options.beside)
        return
    if unknown := set(options.tables) - set(_TABLES):
        parser.error(f"unknown table {unknown.pop()!r}. Valid: {', '.join(_TABLES)}")
    for name in options.tables or _TABLES:
        print(table := _table(name, options))
        if not options.only:
            replace_table(DOCS / "performance.md", name, table)


if __name__ == "__main__":
    main()
