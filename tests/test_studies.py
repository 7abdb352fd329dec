"""The studies' machinery. ``python -m studies --small`` runs every cell."""

import re

import numpy as np

from benchmarks import cases, pages
from studies import figures, results, runner
from studies.catalogue import STUDIES


def test_an_interrupted_run_resumes_to_the_same_samples(tmp_path):
    cell = STUDIES["panel_size"].cells[0]._replace(samples=6, chunk=2)
    assert runner.run([cell], tmp_path, 1) == 3
    whole = runner.load(cell, tmp_path).rows
    cell.paths(tmp_path)[1].unlink()
    assert runner.run([cell], tmp_path, 1) == 1
    np.testing.assert_array_equal(runner.load(cell, tmp_path).rows, whole)


def test_chunks_of_other_code_are_not_reused(tmp_path, monkeypatch):
    cell = STUDIES["panel_size"].cells[0]._replace(samples=1, chunk=1)
    assert [runner.run([cell], tmp_path, 1) for _ in range(2)] == [1, 0]
    monkeypatch.setattr(runner, "code_key", lambda _: "other")
    assert runner.run([cell], tmp_path, 1) == 1


def test_the_code_key_follows_code_and_not_words(tmp_path):
    def key(text):
        (tmp_path / "module.py").write_text(text)
        return runner._digest([tmp_path / "module.py"])

    assert key('"""One."""\nx = 1') == key('"""Two."""\nx = 1  # why') != key("x = 2")


def test_the_page_links_every_study_and_shows_every_figure(tmp_path):
    text = (pages.DOCS / "evidence.md").read_text("utf-8")
    files = {path.stem for path in results.FOLDER.glob("*.csv")}
    assert set(re.findall(r"evidence/(\w+)\.csv", text)) == files == set(STUDIES)
    figures.draw_all(tmp_path)
    drawn = {path.stem for path in tmp_path.iterdir()}
    assert set(re.findall(r"evidence/(\w+)\.svg", text)) == drawn


def test_only_a_pages_tables_are_rewritten(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- table: t -->\nold\n<!-- end -->\nafter")
    pages.replace_table(page, "t", "new")
    assert page.read_text() == "before\n<!-- table: t -->\n\nnew\n\n<!-- end -->\nafter"


def test_both_sides_of_the_benchmarks_compute_the_same_statistics():
    ours, theirs = cases.five_tests(49)(), cases.loop_step(49)()
    for test in cases.FIVE:
        np.testing.assert_allclose(ours[test].statistic, getattr(theirs, test)[0])
    ours, theirs = cases.after_tsls(100)(), cases.tsls_step(100)()
    np.testing.assert_allclose(ours["ak"].statistic, theirs.ak)
