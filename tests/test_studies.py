"""The studies' machinery. ``python -m studies --check`` replays every cell."""

import re

import numpy as np
import pytest

from benchmarks import cases, pages
from studies import figures, replay, results, runner
from studies.catalogue import STUDIES

SHIFTS = {"a": 0.0, "b": 0.0}


def normal_rows(_, rng, count, name):
    return rng.normal(SHIFTS[name], size=(count, 1))


def decisions(_, rng, count, name):
    values = normal_rows(_, rng, count, name)
    replay.witness(values)
    return values > 9


@pytest.fixture(params=[normal_rows, decisions])
def toy(request, tmp_path, monkeypatch):
    """A study of two cells with its results written, and the way to its state."""
    monkeypatch.setattr(results, "FOLDER", tmp_path)
    cells = [runner.Cell(request.param, (name,), 20, 10) for name in SHIFTS]
    study = results.Study(
        "Means.", ("name",), cells, lambda found, _: [results.mean("y", found.rows)]
    )
    monkeypatch.setattr(runner, "code_key", lambda _: str(list(SHIFTS.values())))
    state = results.state_of("toy", study, 1)
    results.update(state, state.stale, tmp_path, 1)
    return study


def test_only_the_cells_whose_numbers_change_are_run_again(toy, tmp_path, monkeypatch):
    before = results.read("toy")
    monkeypatch.setitem(SHIFTS, "a", 1e-12)
    assert not results.state_of("toy", toy, 1).stale
    monkeypatch.setitem(SHIFTS, "a", 0.01)
    assert results.state_of("toy", toy, 1).stale == toy.cells[:1]
    monkeypatch.setitem(SHIFTS, "a", 20)
    state = results.state_of("toy", toy, 1)
    results.update(state, state.stale, tmp_path, 1)
    after = results.read("toy")
    assert after["value"][0] > 0.9 > before["value"][0]
    assert after.iloc[1].equals(before.iloc[1])
    assert not results.state_of("toy", toy, 1).stale


def test_a_cell_with_more_samples_is_stale_and_one_that_is_gone_goes(toy, tmp_path):
    larger = toy._replace(cells=[toy.cells[1]._replace(samples=30)])
    state = results.state_of("toy", larger, 1)
    results.update(state, state.stale, tmp_path, 1)
    assert results.read("toy")[["name", "samples"]].values.tolist() == [["b", 30]]


def test_every_cell_has_a_record_that_accounts_for_its_lines():
    for name, study in STUDIES.items():
        kept = replay.read(results.FOLDER / "replay" / f"{name}.json")
        assert [(name, *record[:2]) for name, record in kept.items()] == [
            (cell.name, cell.samples, cell.chunk) for cell in study.cells
        ]
        assert sum(record.lines for record in kept.values()) == len(results.read(name))


def test_no_key_of_a_study_is_named_as_one_of_its_figures():
    keys = {key for study in STUDIES.values() for key in study.keys}
    assert not keys & set(results._FIGURES)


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
