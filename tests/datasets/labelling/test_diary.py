import numpy as np
import pytest

import falldl
from tests.datasets.labelling.labs import save
from tests.helpers import trial, write

RATE_HZ, SECONDS = 25, 600
FALL_S = np.linalg.norm(trial("fall_forward"), axis=1).argmax() / 100


def day(root, subject, date, seed, zone="", **happening):
    """Ten minutes from 09:00 of walking, with a simulated trial that begins at each of some seconds."""
    samples = np.tile(trial("walk")[::4], (SECONDS // 10, 1))
    for name, at in happening.items():
        samples[at * RATE_HZ : (at + 10) * RATE_HZ] = trial(name)[::4]
    samples = samples + np.random.default_rng(seed).normal(0, 0.01, samples.shape)
    times = np.datetime64(f"{date}T09:00") + np.arange(len(samples)) * np.timedelta64(40, "ms")
    save(root / subject / f"day{seed}.csv", samples.round(3), [f"{time}{zone}" for time in times])


@pytest.fixture
def weeks(root):
    day(root, "P01", "2024-05-03", 0, fall_forward=300, jump=380)
    day(root, "P01", "2024-05-14", 1, jump=500)
    day(root, "P02", "2024-05-03", 2, "+02:00", fall_forward=100)
    day(root, "P03", "2024-05-03", 3, jump=300)
    return root


def prepared(cli, root, diary, code=0):
    events = write(root.with_name("diary.csv"), diary)
    return cli("prepare", "lab", root, "--pattern", "{subject}/{}.csv", "--events", events, "--within", 120, code=code)


DIARIES = {
    "plain": "subject,time\nP01,2024-05-03 09:06\nP02,2024-05-03 09:01:00\nP01,2024-05-14 09:02\nP02,2024-05-20 12:00",
    "as typed": "\ufeffFalls in May\r\nParticipant;Date;Time;Notes\r\np1;03/05/2024;9:06;kitchen\r\n"
    "p2;03/05/2024;09.01;\r\n;;;\r\nP1;14/05/2024;9:02;\r\nP2;20/05/2024;12:00;at her son's\r\n",
}


@pytest.mark.parametrize("diary", DIARIES.values(), ids=DIARIES)
def test_each_row_gets_its_likeliest_impact_or_its_reason(diary, weeks, cli):
    result = prepared(cli, weeks, diary)
    rows = result["diary"]
    assert [(row["outcome"], row["file"]) for row in rows] == [
        ("found", "P01/day0.csv"),  # and not the jump, which is harder and nearer
        ("found", "P02/day2.csv"),
        ("nothing happened", "P01/day1.csv"),
        ("nothing recorded", None),
    ]
    assert [row["off_s"] for row in rows[:2]] == pytest.approx([FALL_S - 60, FALL_S + 40], abs=1)
    assert any("No fall was found" in warning for warning in result["warnings"])


def test_time_within_the_tolerance_neither_trains_nor_counts_as_everyday(weeks, cli):
    prepared(cli, weeks, DIARIES["plain"])
    dataset, model = falldl.load_dataset("lab"), falldl.load_model()
    for recording, (first, last) in zip(dataset, [(240, 480), (0, 240), (0, 180)]):
        spans = [
            (trial.start / RATE_HZ, trial.stop / RATE_HZ) for trial in recording.trials if not trial.activity.is_fall
        ]
        assert spans and all(stop <= first + 0.1 or start >= last - 0.1 for start, stop in spans)
    windows = falldl.cut_windows(dataset, model.spec, model.trigger, "all")
    hard = windows[~windows.is_fall & (np.linalg.norm(windows.x, axis=1).max(1) > 2.5)]
    assert windows.is_fall.sum() == 2 and set(hard.info.subject) == {"P01", "P03"}
    assert all("day0" not in name for name in hard.info.trial)
    found = cli("test", "builtin", "--dataset", "lab", "--mode", "stream")
    assert (found["tp"], found["fn"], found["people"]) == (2, 0, 3) and found["intervals"]["sensitivity"]
    assert found["hours"] * 3600 == pytest.approx(4 * SECONDS - 240 - 240 - 180, abs=2)
    assert found["false_alarms_per_day_interval"][1] > found["false_alarms_per_day"]


@pytest.mark.parametrize(
    ("diary", "words"),
    [
        ("subject,time\nP01,2024-05-03", "line 2"),
        ("subject,time\nAnna,2024-05-03 09:06", "none of its subjects"),
        ("subject,time\nP01,13/05/2024 09:06\nP01,05/14/2024 09:06", "two orders"),
    ],
)
def test_a_diary_that_cannot_be_placed_is_refused(diary, words, weeks, cli):
    assert words in prepared(cli, weeks, diary, code=2)
