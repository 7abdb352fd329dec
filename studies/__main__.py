"""Run the studies, write their CSV files into docs/evidence, and redraw the figures.

Finished chunks are kept under a key of the code that made them, so an interrupted run
resumes, and a change to the code starts afresh.
"""

import argparse
import tempfile
import time
from pathlib import Path

from . import figures, results, runner
from .catalogue import STUDIES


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
        help="where finished chunks are kept",
    )
    parser.add_argument(
        "--samples", type=int, help="at most this many bootstrapped samples in a cell"
    )
    parser.add_argument(
        "--small", action="store_true", help="one sample a cell, printed and not kept"
    )
    parser.add_argument(
        "--figures", action="store_true", help="redraw the figures alone"
    )
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()!r}. Valid: {', '.join(STUDIES)}")

    def resized(cell: runner.Cell) -> runner.Cell:
        if options.small:
            return cell._replace(samples=1, chunk=1)
        if options.samples and cell.samples < runner.ASYMPTOTIC_SAMPLES:
            return cell._replace(samples=min(cell.samples, options.samples))
        return cell

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if options.small else options.checkpoints
        for name in () if options.figures else options.names or STUDIES:
            study, start = STUDIES[name], time.perf_counter()
            done = runner.run(
                [resized(cell) for cell in study.cells], folder, options.jobs
            )
            seconds = time.perf_counter() - start
            print(f"{name}: {done} chunks simulated in {seconds:.0f} s", flush=True)
            table = results.tabulate(
                study, lambda cell: runner.load(resized(cell), folder)
            )
            if options.small:
                print(table)
            else:
                results.write(name, study.method, table, options.samples)
    if not options.small:
        figures.draw_all()


if __name__ == "__main__":
    main()
