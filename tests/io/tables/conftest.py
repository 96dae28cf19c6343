import pytest

import xbias


@pytest.fixture
def read(tmp_path):
    def opened(content, **options):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return xbias.open(tmp_path / "a.csv", **options)

    return opened
