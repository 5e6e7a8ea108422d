import os

import pytest

from hankelwatch.config import load_config


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    for variable in [name for name in os.environ if name.upper().startswith("HANKELWATCH_")]:
        monkeypatch.delenv(variable)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "hankelwatch.toml"


@pytest.fixture
def load(path):
    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_config(path)

    return read
