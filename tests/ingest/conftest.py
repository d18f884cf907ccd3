import pytest

SECURITIES = """security_id,name,exchange,currency,security_type,country,ticker,isin
S1,Acme,NYSE,USD,Common Stock,United States,ACME,US0000000001
S2,Bolt,NASDAQ,USD,common,,BOLT,
S3,Crown,London Stock Exchange,GBX,Ordinary Shares,UK,CRN,
S4,Duke,XLON,GBP,common,GB,DUK,
"""


@pytest.fixture
def load(indexctl, tmp_path):
    """Loads text as a file, into a home that knows four made-up securities."""

    def run(content, *options, name="download.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return indexctl("load", tmp_path / name, *options)

    assert run(SECURITIES).code == 0
    return run


@pytest.fixture
def stored(indexctl):
    """The current rows of a dataset as CSV lines, with trailing blanks left off."""
    return lambda name: [row.rstrip(",") for row in indexctl("export", name, "--format", "csv").stdout.splitlines()[1:]]
