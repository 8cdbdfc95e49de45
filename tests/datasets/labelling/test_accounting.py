"""Every column, row, name and file is used or listed, and what could change a label is refused."""

import shutil
import zipfile

import numpy as np
import pytest

import falldl
from falldl.datasets.labelling import contents
from tests.datasets.labelling.labs import RATE_HZ, lab, save, signal, trials
from tests.datasets.labelling.test_survey import suggested
from tests.helpers import write


def falls():
    return sum(is_fall for _, is_fall, _, _ in trials(falldl.load_dataset("lab")))


def said(result):
    return " ".join([*result["warnings"], *(note["reason"] for note in result["repaired"] + result["skipped"])])


def test_falldls_own_files_inside_the_folder_change_nothing(root, cli):
    before = cli("prepare", "lab", lab(root, "all/fall/1.csv", "all/walk/1.csv"), "--falls", "fall")
    cli("export", "builtin", "--out", root / "model")
    cli("detect", root, "--out", root / "review")
    after = cli("prepare", "lab", root, "--falls", "fall", "--force")
    assert (after["content_hash"], after["skipped"], after["ignored"]) == (before["content_hash"], [], [])


@pytest.mark.parametrize("wrapper", ["falls_2024", "lab"])
def test_a_zips_wrapping_folder_labels_nothing_and_its_suggested_command_works(wrapper, root, cli):
    lab(root / wrapper, *(f"S{n}/{name}_{k}.csv" for n in (1, 2) for name in ("fall", "walk") for k in (1, 2)))
    archive = shutil.make_archive("my lab", "zip", root, wrapper)
    _, words = suggested(cli, archive, LABEL="fall*")
    counts = cli(*words)["positions"]["waist"]
    assert (counts["recordings"], counts["falls"], counts["subjects"]) == (8, 4, 2)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("file,time,kind_of\na.csv,10,fall\na.csv,30,adl", "'kind_of' seems to hold each row's label"),
        ("file,label,sekunden\na.csv,fall,10.5\na.csv,fall,30.0", "'sekunden' seems to hold each row's time"),
        ("file,time,label\na.csv,10,fall\na.csv,,fall", "line 3: it has no time"),
    ],
)
def test_events_that_could_be_misread_are_refused(rows, words, root, cli):
    save(root / "a.csv", signal(40, [10, 30]))
    assert words in cli("prepare", "lab", root, "--events", write(root.with_name("e.csv"), rows), code=2)


def test_a_harmless_column_is_listed_and_a_hash_may_begin_a_files_name(root, cli):
    for seed, name in enumerate(("#1.csv", "calm.csv")):
        save(root / name, signal(20, [10] * (not seed), seed))
    events = write(root.with_name("e.csv"), "file,time,subject,room\n#1.csv,10,ann,hall\ncalm.csv,,bob,\n# by ann")
    assert "not used: room" in said(cli("prepare", "lab", root, "--events", events)) and falls() == 1
    assert {recording.subject for recording in falldl.load_dataset("lab")} == {"ann", "bob"}


def test_a_name_that_no_label_has_is_refused_if_misspelt_and_else_listed(root, cli):
    lab(root, "fall/1.csv", "topple/1.csv", "walk/1.csv")
    assert "Did you mean topple" in cli("prepare", "lab", root, "--falls", "fall", "topel", code=2)
    assert "faint names no label" in said(cli("prepare", "lab", root, "--falls", "fall", "faint"))


def test_a_session_that_nobody_labelled_is_no_adl(root, cli):
    save(root / "done.csv", signal(10, [7]), what=["walk"] * 300 + ["fall"] * 200)
    save(root / "open.csv", signal(10, [7], 1), what=[""] * 500)
    result = cli("prepare", "lab", root, "--label-column", "what", "--falls", "fall")
    assert [note["file"] for note in result["skipped"]] == ["open.csv"] and "open.csv" in result["warnings"][1]


def test_recordings_beside_a_manifest_are_listed_and_ages_are_kept(root, cli):
    lab(root, "one/fall.csv", "one/walk.csv", "two/fall.csv")
    write(root / "one/manifest.csv", "file,subject,label,Age,Gender\nfall.csv,ann,fall,71,F")
    assert cli("prepare", "lab", root)["unmatched"] == ["walk.csv", "two/fall.csv"]
    (fall,) = falldl.load_dataset("lab")
    assert (fall.age, fall.age_group, fall.sex) == (71, "60 or over", "female")


def test_manifests_are_joined_and_must_agree(root, cli):
    for seed, (folder, label) in enumerate((("a", "fall"), ("b", "adl"), ("c", "adl"))):
        save(root / folder / "1.csv", signal(6, seed=seed % 2))
        write(root / folder / "manifest.csv", f"file,subject,label,activity\n1.csv,p{seed % 2},{label},'+stairs")
        shutil.make_archive(f"zips/{folder}", "zip", root / folder)
    assert "another label" in cli("prepare", "lab", "zips", code=2)
    cli("prepare", "lab", "zips/a.zip", root / "b")
    assert [trial[:2] for trial in trials(falldl.prepare("lab", force=True))] == [("+stairs", True), ("+stairs", False)]


def test_a_reading_flag_does_not_outlive_its_command(root, cli):
    lab(root, "fall/1.csv", "walk/1.csv")
    for flags, rate_hz in ((["--rate", 20], 20), ([], RATE_HZ)):
        cli("prepare", "lab", root, "--falls", "fall", *flags)
        assert falldl.load_dataset("lab")[0].rate_hz == pytest.approx(rate_hz)


@pytest.mark.parametrize(
    "odd", ["W (5120) wifi: beacon timeout", "5.0,0.1", "5.0,0.1,-0.2,0.97,sat down", "5.0,\x7f?,1,1"]
)
def test_one_odd_line_costs_a_sample_at_most(odd, root, cli):
    path = save(root / "fall/1.csv", signal(20, [12]))
    lines = path.read_text().splitlines()
    write(path, "\n".join([*lines[:251], odd, *lines[252:]]))
    found = cli("detect", path, "--threshold", 0)
    assert [round(event["time_s"], 1) for event in found["events"]] == [12]
    notes = found["repairs"], cli("prepare", "lab", root, "--falls", "fall")["repaired"]
    assert all(notes) or "sat down" in odd  # whose row is whole
    (recording,) = falldl.load_dataset("lab")
    assert np.nanargmax(np.linalg.norm(recording.samples, axis=1)) == 12 * RATE_HZ


def frozen():
    samples = signal(40) * (1 + 0.3 * np.sin(np.arange(2000) / 4))[:, None]
    samples[500:1500] = samples[500]
    return samples.round(4)


@pytest.mark.parametrize(
    ("samples", "step", "words"), [(frozen(), 1, "frozen"), (signal(0.7), 1, "short"), (signal(60), 10, "5 Hz")]
)
def test_a_recording_that_cannot_be_used_does_not_pass_as_good(samples, step, words, root, cli):
    save(root / "walk/1.csv", samples[::step], np.arange(0, len(samples), step) / RATE_HZ)
    assert words in said(cli("prepare", "lab", root, "--falls", "none"))


def test_an_excerpt_of_another_file_is_no_further_fall(root, cli):
    whole = signal(20, [10]) + np.random.default_rng(1).normal(0, 0.01, (1000, 3)).round(4)
    save(root / "fall/a.csv", whole)
    save(root / "fall/b.csv", whole[300:800])
    assert "an excerpt" in said(cli("prepare", "lab", root, "--falls", "fall")) and falls() == 1


def test_seconds_that_were_read_off_a_paused_recording_find_their_fall(root, cli):
    save(root / "run/Accelerometer.csv", signal(40, [30]))
    rows = [("START", 0, 0), ("PAUSE", 10, 10), ("START", 10, 22), ("PAUSE", 40, 52)]
    log = [f'"{what}",{at},{1699999980 + wall},"2023-11-14 22:13:{wall:02}.000 UTC+00:00"' for what, at, wall in rows]
    write(root / "run/meta/time.csv", "\n".join(['"event","experiment time","system time","system time text"', *log]))
    cli("prepare", "lab", root, "--events", write(root.with_name("e.csv"), "file,time\nAccelerometer.csv,30"))
    (recording,) = falldl.load_dataset("lab")
    (fall,) = (trial for trial in recording.trials if trial.activity.is_fall)
    assert np.nanmax(np.linalg.norm(recording.samples[fall.start : fall.stop], axis=1)) > 4


@pytest.mark.parametrize("table", ["file,subject,label\np1/10:30.csv,ann,fall", "file,time\np1/10:30.csv,2"])
def test_a_member_that_windows_cannot_name_is_unpacked_and_found(table, root, monkeypatch):
    monkeypatch.setattr(contents, "IS_WINDOWS", True)
    with zipfile.ZipFile("lab.zip", "w") as archive:
        archive.write(save(root / "a.csv", signal(4, [2])), "p1/10:30.csv")
        archive.writestr("manifest.csv", table)
    events = {"events": write(root / "events.csv", table)} if "time" in table else {}
    dataset = falldl.prepare("lab", "lab.zip", **events)
    assert falls() == 1 and dataset[0].name == ("p1/10_30.csv" if events else "p1/10:30.csv")
