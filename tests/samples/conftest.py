import pytest

from zoolander.samples.format import Hints
from zoolander.samples.load import read_samples


@pytest.fixture
def read(tmp_path):
    def run(content, name="samples.txt", **hints):
        path = tmp_path / name
        path.write_text(content if isinstance(content, str) else "\n".join(content) + "\n")
        return read_samples(path, Hints(**hints))

    return run
