import pytest
import yaml

from tests.helpers import FAST, write


@pytest.fixture
def recipe(tmp_path):
    return write(tmp_path / "fast.yaml", yaml.safe_dump(FAST))
