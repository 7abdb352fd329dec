"""Run the studies and write their tables into docs/evidence.md.

Finished chunks are kept, so a run that is interrupted resumes where it stopped.
"""

import argparse
import tempfile
from pathlib import Path

from . import runner
from .pages import DOCS, replace_table
from .tables import STUDIES


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m studies", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"default: all of {', '.join(STUDIES)}"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="processes, as in joblib")
    parser.add_argument(
        "--checkpoints",
        type=Path,
        default=Path(__file__).parent / ".checkpoints",
        help="where finished chunks are kept; empty it after the package changes",
    )
    parser.add_argument(
        "--samples", type=int, help="at most this many bootstrapped samples in a cell"
    )
    parser.add_argument(
        "--small", action="store_true", help="two samples a cell, printed and not kept"
    )
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()!r}. Valid: {', '.join(STUDIES)}")

    def resized(cell: runner.Cell) -> runner.Cell:
        if options.small:
            return cell._replace(samples=2, chunk=2)
        if options.samples and cell.samples < runner.ASYMPTOTIC_SAMPLES:
            return cell._replace(samples=min(cell.samples, options.samples))
        return cell

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if options.small else options.checkpoints
        for name in options.names or STUDIES:
            cells, tabulate = STUDIES[name]
            done = runner.run([resized(cell) for cell in cells], folder, options.jobs)
            print(f"{name}: {done} chunks simulated", flush=True)
            table = tabulate(lambda cell: runner.load(resized(cell), folder))
            if options.small:
                print(table)
            else:
                replace_table(DOCS / "evidence.md", name, table)


if __name__ == "__main__":
    main()
