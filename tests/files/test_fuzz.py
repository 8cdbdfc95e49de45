import pytest

from tests.files.fuzz import PARSERS, fuzz


@pytest.mark.parametrize("parser", PARSERS)
def test_only_our_own_error_escapes(parser):
    read, refused = fuzz(parser, range(25))
    assert read + refused == 25 and refused
