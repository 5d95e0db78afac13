"""Files that are too large or too deeply nested are refused as bad input, before they fill the memory."""

import io
import json
import os
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import p2p_cvx as p2p
from tests.io.folders import one_load, problems, write

RESULT = Path(__file__).parents[1] / "files" / "format-1" / "result"
BARE = {"market.toml": '[time]\nsteps = 2\n[trading]\nlinks = "none"\n', "agents.csv": "name\nAnn\n"}
SHEET, STYLES = "xl/worksheets/sheet1.xml", "xl/styles.xml"
LITTLE = 20e6  # bytes; each of these files takes far more if it is read whole


def refusal_of(read, folder):
    """The message, from a reading that took little memory."""
    tracemalloc.start()
    try:
        with pytest.raises(p2p.MarketError) as caught:
            read(folder)
        assert tracemalloc.get_traced_memory()[1] < LITTLE
    finally:
        tracemalloc.stop()
    return str(caught.value)


@pytest.mark.parametrize(
    ("toml", "expected"),
    [
        ("a." * 5000 + "a = 1", "more than 32 parts"),
        ("[" + '"a" . ' * 5000 + "a]", "more than 32 parts"),
        ("a = " + "[" * 400 + "]" * 400, "nested more than 32 deep"),
        ("a = " + "{a = " * 100 + "1" + "}" * 100, "nested more than 32 deep"),
        ("models = " + ("{" + "a." * 30 + "a = ") * 30 + "1" + "}" * 30, "nested more than 32 deep"),
        (f"[time]\nsteps = 2\n[grid]\nprice = [1, {'9' * 900}]", "price is inf"),
        ("[time]\nsteps = 2000\nstep_minutes = 1e6", "beyond the year 2261"),
        ("format = " + "9" * 5000, "1000 characters or more"),
        ("format = 0x" + "f" * 5000, "1000 characters or more"),
        ("[[a]]\n" * 110_000, "P2P_CVX_MAX_SETTINGS_MB"),
    ],
    ids=range(10),
)
def test_settings_of_a_hostile_shape(toml, expected, tmp_path):
    assert expected in refusal_of(p2p.read_market, write(tmp_path, {"market.toml": toml}, BARE))


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_text_and_comments_may_hold_anything(quote, tmp_path):
    text = "[a." * 50 + "9" * 2000
    toml = f"currency = {quote}{text}{quote} # {text}\n{BARE['market.toml']}"
    assert p2p.read_market(write(tmp_path, {"market.toml": toml}, BARE)).currency == text


def test_a_matrix_that_is_nested_deeply(tmp_path):
    table = f"agent,max_kw,corners\nAnn,1,{'[' * 200}{']' * 200}"
    assert "nested more" in problems(write(tmp_path, {"devices/combined_heat_and_power.csv": table}, BARE))[0]


@pytest.mark.parametrize(
    ("limit", "setting", "name", "head", "row", "count"),
    [
        ("AGENTS", 1000, "agents.csv", "name\n", "Ann\n", 300_000),
        ("LINKS", 1000, "links.csv", "a,b\n", "Ann,Bea\n", 300_000),
        ("CELLS", 300_000, "devices/load.csv", "agent,kw" + "," * 5000 + "#\n", "Ann,1\n", 2000),
        ("COLUMNS", 100_000, "agents.csv", "name\n", ",", 5_000_000),
        ("COLUMNS", 100_000, "agents.csv", "name\n", '"\n"' + "," * 1000, 5000),
        ("ROW_MB", 1, "agents.csv", "name\n", "x", 25_000_000),
        ("SETTINGS_MB", 1, "market.toml", "", "#", 25_000_000),
    ],
    ids=range(7),
)
def test_a_large_file(limit, setting, name, head, row, count, tmp_path, monkeypatch):
    monkeypatch.setenv(f"P2P_CVX_MAX_{limit}", str(setting))
    files = {"market.toml": "[time]\nsteps = 2", name: head + row * count}
    assert f"P2P_CVX_MAX_{limit}" in refusal_of(p2p.read_market, write(tmp_path, files, BARE))


@pytest.mark.parametrize(("header", "row"), [("time,house", "{},1"), ("time,meter,value", "{},house,1")])
def test_profiles_with_too_many_steps(header, row, tmp_path, monkeypatch):
    monkeypatch.setenv("P2P_CVX_MAX_STEPS", "1000")
    rows = [header, *(row.format(1_750_000_000 + 60 * step) for step in range(150_000))]
    assert "P2P_CVX_MAX_STEPS" in refusal_of(p2p.read_market, one_load(tmp_path, "\n".join(rows)))
    longer = "\n".join(rows[:2000])
    assert p2p.read_market(one_load(tmp_path, longer, "[time]\nsteps = 3")).time.steps == 3


def test_tables_of_profiles_count_together(tmp_path, monkeypatch):
    monkeypatch.setenv("P2P_CVX_MAX_VALUES", "10")
    one_load(tmp_path, "time,house\n2025-01-01 00:00,1", '[[profiles]]\nfile = "profiles.csv"\n' * 50)
    assert "at least 11 values" in problems(tmp_path)[0]


def test_a_table_too_large_to_keep_while_it_is_counted_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("p2p_cvx.io.markets.records._CELLS_UNCOUNTED", 400)
    names = [f"house {number}" for number in range(1000)]
    market = p2p.read_market(write(tmp_path, {"agents.csv": "\n".join(["name", *names])}, BARE))
    assert [agent.name for agent in market.agents] == names


def test_only_so_many_problems_are_listed(tmp_path, monkeypatch):
    monkeypatch.setattr("p2p_cvx.io.findings._MOST_PROBLEMS", 5)
    table = "\n".join(["agent,kw", *(f"nobody {number},1" for number in range(100))])
    found = problems(write(tmp_path, {"devices/load.csv": table}, BARE))
    assert len(found) == 6 and "there are more problems" in found[-1]


def workbook(folder, part, before, inserted):
    """A market whose agents.xlsx has more XML in one part."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["name"], ["Ann"]):
        book.active.append(row)
    book.save(saved)
    with (
        zipfile.ZipFile(saved) as old,
        zipfile.ZipFile(folder / "agents.xlsx", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, text.replace(before, inserted + before, 1) if name == part else text)
    return write(folder, {"agents.csv": None}, BARE)


@pytest.mark.parametrize(
    ("part", "before", "piece", "count", "expected"),
    [
        (STYLES, "</cellXfs>", "<xf/>", 400_000, "holds too much"),
        (STYLES, "</styleSheet>", " ", 25_000_000, "P2P_CVX_MAX_ROW_MB"),
        (SHEET, "</row>", "<c/>", 400_000, "holds too much"),
        (SHEET, "</sheetData>", "<a>", 1000, "nested too deeply"),
        (SHEET, "</row>", "x", 25_000_000, "P2P_CVX_MAX_ROW_MB"),
        (SHEET, "</sheetData>", '<row r="2000000000"/>', 1, "rows or texts"),
        (SHEET, "<worksheet", '<!DOCTYPE a [<!ENTITY b "c">]>', 1, "declares entities"),
    ],
    ids=range(7),
)
def test_a_small_workbook_that_unpacks_to_much(part, before, piece, count, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("P2P_CVX_MAX_ROW_MB", "3")
    assert expected in refusal_of(p2p.read_market, workbook(tmp_path, part, before, piece * count))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(
    ("read", "name"), [(p2p.read_market, "market.toml"), (p2p.read_result, "summary.json")]
)
def test_a_pipe_is_not_waited_for(read, name, tmp_path):
    os.mkfifo(tmp_path / name)
    assert "not a plain file" in refusal_of(read, tmp_path)


def edited(change):
    def edit(path):
        data = json.loads(path.read_text())
        change(data)
        path.write_text(json.dumps(data))

    return edit


def bills(data):
    return data["tables"]["bills"]


def array_that_claims_terabytes(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("arr_0.npy", "w") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )


@pytest.mark.parametrize(
    ("name", "damage", "expected"),
    [
        ("tables.json", lambda path: path.write_text("[" * 50_000 + "]" * 50_000), "nested more"),
        ("summary.json", lambda path: path.write_text('{"a":' * 50_000), "holds no result"),
        ("summary.json", edited(lambda data: data["time"].update(steps=10**12)), "P2P_CVX_MAX_STEPS"),
        ("summary.json", edited(lambda data: data["time"].update(zone=10**30)), "damaged"),
        ("summary.json", edited(lambda data: data.update(rounds="many")), "rounds is no int"),
        (
            "tables.json",
            edited(lambda data: bills(data)["columns"][0].update(dtype="S99999999")),
            "unknown type",
        ),
        ("tables.json", edited(lambda data: data["tables"].update(again=bills(data))), "share a file"),
        (
            "bills.csv",
            lambda path: path.write_text(path.read_text() + "\n" * 2_000_000),
            "P2P_CVX_MAX_VALUES",
        ),
        ("state.npz", array_that_claims_terabytes, "shorter than it says"),
    ],
    ids=range(9),
)
def test_a_hostile_result(name, damage, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("P2P_CVX_MAX_VALUES", "1000000")
    shutil.copytree(RESULT, tmp_path, dirs_exist_ok=True)
    damage(tmp_path / name)
    assert expected in refusal_of(p2p.read_result, tmp_path)
