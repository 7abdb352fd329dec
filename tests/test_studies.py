"""The studies' machinery. ``python -m studies --small`` runs every cell."""

import re

import numpy as np

from benchmarks import cases
from studies import pages, runner, validity
from studies.tables import STUDIES


def test_an_interrupted_run_resumes_to_the_same_samples(tmp_path):
    cell = validity.PANEL[0]._replace(samples=6, chunk=2)
    assert runner.run([cell], tmp_path, 1) == 3
    whole = runner.load(cell, tmp_path).rows
    cell.paths(tmp_path)[1].unlink()
    assert len(runner.load(cell, tmp_path).rows) == 2
    assert runner.run([cell], tmp_path, 1) == 1
    np.testing.assert_array_equal(runner.load(cell, tmp_path).rows, whole)


def test_the_page_has_every_table_and_only_tables_are_rewritten(tmp_path):
    text = (pages.DOCS / "evidence.md").read_text("utf-8")
    assert set(re.findall(r"<!-- table: (\w+) -->\n\n\|", text)) == set(STUDIES)
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- table: t -->\nold\n<!-- end -->\nafter")
    pages.replace_table(page, "t", "new")
    assert page.read_text() == "before\n<!-- table: t -->\n\nnew\n\n<!-- end -->\nafter"


def test_both_sides_of_the_benchmark_compute_the_same_statistics():
    ours, theirs = cases.five_tests(49)(), cases.loop_step(49)()
    for test in cases.FIVE:
        np.testing.assert_allclose(ours[test].statistic, getattr(theirs, test)[0])
