from tests.files.fuzz_table import fuzz


def test_only_our_own_error_escapes_the_table_reader():
    read, refused = fuzz(range(300))
    assert read > 20 and refused > 20
