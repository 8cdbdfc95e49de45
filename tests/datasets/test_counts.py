import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from falldl.datasets.readers.counts import first_counts
from falldl.datasets.readers.parsing import numbers

ROWS = st.lists(st.tuples(*[st.integers(-999_999, 999_999)] * 4), min_size=1, max_size=6)


def as_text(rows, width, end):
    return "".join(",".join(f"{value:{width}}" for value in row) + end for row in rows).encode()


@given(ROWS, st.integers(1, 8), st.sampled_from(["\n", ";\r\n"]))
def test_a_tidy_table_is_read_exactly(rows, width, end):
    assert first_counts(as_text(rows, width, end), 4, 3).tolist() == [list(row[:3]) for row in rows]


@settings(max_examples=400)
@given(ROWS, st.data())
def test_a_damaged_table_is_left_to_the_full_parser_or_read_as_it_reads(rows, data):
    text = bytearray(as_text(rows, 4, "\n"))
    start = data.draw(st.integers(0, len(text) - 1))
    text[start : start + data.draw(st.integers(0, 3))] = data.draw(st.text(" -+,\n:19", max_size=2)).encode()
    if (found := first_counts(bytes(text), 4, 3)) is not None:
        assert np.array_equal(found, numbers(bytes(text), 4, keep=(0, 1, 2)))
