import pytest

from jaxdapm.data.reading.read import read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as the file `sample.csv`."""

    def read(content, *table, name="sample.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, *table, **options)

    return read
