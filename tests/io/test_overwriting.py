"""Writing over a folder loses nothing that we did not write, and a failure loses nothing at all."""

import dataclasses
import errno
import itertools
import json
import shutil
from pathlib import Path

import openpyxl
import pytest

import p2p_cvx as p2p
from p2p_cvx.io import staging
from tests.io.folders import clean_market, content, one_load, write

RELEASED = Path(__file__).parents[1] / "files" / "format-1"
SMALL = p2p.Market([p2p.Agent("Ann", [p2p.Load(1)])], p2p.Horizon(2), grid=p2p.Grid(price=0.3))


@pytest.fixture(scope="module")
def result():
    return p2p.clear(SMALL, "central")


@pytest.fixture(params=["exchange", "two renames", "from inside"])
def folder(request, tmp_path, monkeypatch):
    (tmp_path / "folder").mkdir()
    if request.param == "two renames":
        monkeypatch.setattr(staging, "sys", type("Elsewhere", (), {"platform": "darwin"}))
    elif request.param == "from inside":
        monkeypatch.chdir(tmp_path / "folder")
    return tmp_path / "folder"


def files_of(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def overwrite(folder):
    p2p.write_market(SMALL, folder, overwrite=True)
    assert content(p2p.read_market(folder)) == content(SMALL)


def test_our_own_market_goes_without_a_trace(folder, tmp_path):
    p2p.write_market(p2p.examples.neighbours().replace(criteria=[p2p.Criterion("trust", {})]), folder)
    overwrite(folder)
    p2p.write_market(SMALL, tmp_path / "fresh")
    assert files_of(folder) == files_of(tmp_path / "fresh")


def test_files_that_are_in_nobodys_way_stay_where_they_are(folder):
    names = [
        "devices/notes.txt",
        "devices/old/load.csv",
        "net.json",
        "export.csv",
        ".hidden",
        "links.csv.bak",
    ]
    p2p.write_market(clean_market(), folder)
    write(folder, base=dict.fromkeys(names, "mine"))
    overwrite(folder)
    assert {name: (folder / name).read_text() for name in names} == dict.fromkeys(names, "mine")


@pytest.mark.parametrize(
    "name",
    [
        "agents.csv",
        "market.toml",
        "Agents.tsv",
        "criteria.txt",
        "preferences.ods",
        "devices/battery.csv",
        "devices/kiln.csv",
        ".p2p-cvx.json",
    ],
)
def test_a_file_in_the_way_is_renamed_and_no_backup_is_replaced(name, folder, caplog):
    p2p.write_market(clean_market(), folder)
    for text in ("agent,first", "agent,second"):
        write(folder, base={name: text})
        overwrite(folder)
    kept = [(folder / f"{name}{suffix}").read_text() for suffix in (".bak", ".bak1")]
    assert kept == ["agent,first", "agent,second"]
    assert "were renamed" in caplog.text


def test_a_table_of_notes_stays_and_the_user_hears_that_it_hinders_reading(folder, caplog):
    p2p.write_market(SMALL, folder)
    write(folder, base={"devices/sources.csv": "figure,source\n"})
    p2p.write_market(SMALL, folder, overwrite=True)
    assert (folder / "devices/sources.csv").read_text() == "figure,source\n"
    assert "devices/sources.csv was kept, but the market cannot be read" in caplog.text


def test_a_market_made_by_hand_is_kept_whole(folder):
    meters = {"load.csv": "time,house\n2025-01-01 00:00,1\n", "agents.csv": None}
    one_load(folder, None, '[profiles]\nfile = "load.csv"', meters)
    book = openpyxl.Workbook()
    book.active.append(["name"])
    book.save(folder / "agents.xlsx")
    before = files_of(folder)
    overwrite(folder)
    assert {name: (folder / f"{name}.bak").read_bytes() for name in before} == before


def test_a_market_of_the_first_release_is_replaced_and_kept(folder):
    shutil.copytree(RELEASED / "full-market", folder, dirs_exist_ok=True)
    overwrite(folder)
    before = files_of(RELEASED / "full-market")
    assert {name: (folder / f"{name}.bak").read_bytes() for name in before} == before


@pytest.mark.parametrize("name", ["devices", "profiles.csv"])
def test_a_link_is_neither_followed_nor_removed(name, folder, tmp_path):
    p2p.write_market(clean_market(), folder)
    shared = tmp_path / "shared"
    shared.mkdir()
    (folder / name).rename(shared / name)
    (folder / name).symlink_to(shared / name)
    (folder / "dangling").symlink_to("nowhere")
    before = files_of(shared)
    overwrite(folder)
    assert files_of(shared) == before
    assert [(folder / link).readlink() for link in (f"{name}.bak", "dangling")] == [
        shared / name,
        Path("nowhere"),
    ]


def test_a_result_keeps_the_users_report_picture_and_edits(result, folder):
    p2p.write_result(result, folder, report=False)
    mine = dict.fromkeys(["report.html", "overview.png", "schedules/battery.csv", "bills.csv"], "mine")
    write(folder, base=mine)
    p2p.write_result(result, folder, report=False)
    mine["bills.csv.bak"] = mine.pop("bills.csv")
    assert {name: (folder / name).read_text() for name in mine} == mine
    assert p2p.read_result(folder).bills.equals(result.bills)


def test_a_file_or_folder_with_a_name_that_the_result_needs_is_renamed(result, folder):
    p2p.write_result(dataclasses.replace(result, tables={}), folder, report=False)
    write(folder, base={"schedules": "a file", "bills.csv/inside.txt": "in a folder"})
    p2p.write_result(result, folder, report=False)
    assert (folder / "schedules.bak").read_text() == "a file"
    assert (folder / "bills.csv.bak/inside.txt").read_text() == "in a folder"
    assert list(p2p.read_result(folder).tables) == list(result.tables)


@pytest.mark.parametrize(
    ("report", "stays"), [("mine", True), ('<footer class="note">Made by p2p_cvx 0.1.0.</footer>', False)]
)
def test_a_result_of_the_first_release_goes_and_what_else_it_lists_stays(report, stays, result, folder):
    shutil.copytree(RELEASED / "full-result", folder, dirs_exist_ok=True)
    contents = json.loads((folder / "tables.json").read_text())
    contents["tables"]["bills"]["file"] = "thesis.csv"
    write(folder, base={"tables.json": json.dumps(contents), "thesis.csv": "mine", "report.html": report})
    p2p.write_result(dataclasses.replace(result, tables={}, state={}), folder, report=False)
    assert set(files_of(folder)) == {"summary.json", "tables.json", "thesis.csv"} | (
        {"report.html"} if stays else set()
    )


def test_a_rename_that_fails_at_any_point_changes_nothing(folder, tmp_path, monkeypatch):
    p2p.write_market(clean_market(), folder)
    write(folder, base={"agents.csv": "mine", "devices/notes.txt": "mine"})
    before, rename = files_of(tmp_path), Path.rename
    monkeypatch.setattr(staging, "sys", type("Elsewhere", (), {"platform": "darwin"}))
    for failing in range(12 if Path.cwd() == folder else 2):
        calls = itertools.count()

        def faulty(source, target, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(errno.EIO, "Input/output error")
            return rename(source, target)

        monkeypatch.setattr(Path, "rename", faulty)
        with pytest.raises(OSError, match="Input/output"):
            p2p.write_market(SMALL, folder, overwrite=True)
        assert files_of(tmp_path) == before
