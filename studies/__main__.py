"""Bring the CSV files and the figures of docs/evidence up to date.

A small sample of each cell is replayed, and only the cells whose numbers have changed
are run again. An interrupted run resumes, as long as the code stays the same.
"""

import argparse
import sys
import time
from pathlib import Path

from . import figures, results
from .catalogue import STUDIES


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m studies", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"default: all of {', '.join(STUDIES)}"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="processes, as in joblib")
    parser.add_argument(
        "--checkpoints",
        type=Path,
        default=Path(__file__).parent / ".checkpoints",
        help="where finished chunks are kept",
    )
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument(
        "--check", action="store_true", help="name the stale cells, and change nothing"
    )
    modes.add_argument("--all", action="store_true", help="take every cell as stale")
    modes.add_argument("--figures", action="store_true", help="only redraw the figures")
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()!r}. Valid: {', '.join(STUDIES)}")

    any_stale = False
    for name in () if options.figures else options.names or STUDIES:
        start = time.perf_counter()
        state = results.state_of(name, STUDIES[name], options.jobs)
        stale = state.study.cells if options.all else state.stale
        any_stale |= bool(stale)
        if not options.check:
            results.update(state, stale, options.checkpoints, options.jobs)
        print(
            f"{name}: {len(stale)} of {len(state.study.cells)} cells "
            f"{'stale' if options.check else 'run again'}, in "
            f"{time.perf_counter() - start:.0f} s",
            *(f"  {cell.name}" for cell in stale),
            sep="\n",
            flush=True,
        )
    if options.check:
        return int(any_stale)
    figures.draw_all()
    return 0


if __name__ == "__main__":
    sys.exit(main())
