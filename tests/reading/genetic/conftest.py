import gzip

import pytest


@pytest.fixture
def file(tmp_path):
    def write(text, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(gzip.compress(text.encode()) if name.endswith("gz") else text.encode())
        return path

    return write
