"""UMAFall's damaged files, saved once more with commas."""

import pytest

import falldl
from falldl.datasets.reader import Log
from falldl.datasets.registry import READERS
from tests.helpers import write

NAME = "UMAFall_Subject_13_ADL_Walking_1_2017-04-14_23-38-23.csv"


def with_commas(text):
    """Only the separators before a line's first decimal comma change."""
    return "\n".join(
        head.replace(";", ",") + comma + tail
        for head, comma, tail in (line.partition(",") for line in text.split("\n"))
    )


def test_a_decimal_comma_among_separating_commas(data, tmp_path):
    rows = [f"{50 * row};{row};0.9;0.3;0.2;0;2;" for row in range(100)]
    rows[10], rows[20] = "500;10;10.123.456.789;0.3;0.2;0;2;", "1000;20;0.9;-5,25E+10;1.012.598.156;0;2;"
    header = "%00:00;2; WAIST; SensorTag;;;;\n% TimeStamp; Sample No; X; Y; Z; Sensor Type; Sensor ID;\n"
    write(tmp_path / "copy" / NAME, with_commas(header + "\n".join(rows)))
    (trial,) = falldl.prepare("umafall", tmp_path / "copy")
    assert trial.samples[[10, 20]].ravel() == pytest.approx([1.0123457, 0.3, 0.2, 0.9, 0, 1.0125982])


def test_the_real_files_read_the_same_with_commas(real, tmp_path):
    for file in sorted((real("umafall") / "umafall").rglob("*Subject_13_*.csv")):
        write(tmp_path / "original" / file.name, file.read_bytes())
        write(tmp_path / "commas" / file.name, with_commas(file.read_text()))
    original, commas = (
        [r.signal_hash for r in READERS["umafall"].recordings(tmp_path / name, Log())]
        for name in ("original", "commas")
    )
    assert len(original) == 80 and commas == original
