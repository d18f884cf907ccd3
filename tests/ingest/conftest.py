from dataclasses import dataclass

import pytest

from index_core.data.datasets import DATASETS
from index_core.errors import InputError
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.profiles import Profile
from index_core.retired import read_datasets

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


@dataclass
class Reading:
    """`said` is the warnings, or the refusal, in which case there are no `frames`."""

    frames: dict | None
    said: str

    def rows(self, name, *columns):
        """As `stored` gives them, or only some columns."""
        assert self.frames is not None, self.said
        frame = self.frames.get(name, DATASETS[name].conform()).sort_values(list(DATASETS[name].key))
        text = frame[list(columns or frame)].to_csv(index=False, header=False, float_format="%.12g")
        return [row.replace("1900-01-01", "").rstrip(",") for row in text.splitlines()]

    @property
    def refusal(self):
        assert self.frames is None, f"not refused: {self.said}"
        return self.said


@pytest.fixture
def read(home, tmp_path):
    """Reads text as a file with no database, beside the four securities and any `others`, which get no options."""

    def run(content, name="download.csv", others=(), known=SECURITIES, **options):
        files = {name: content} | {f"other{n}.csv": text for n, text in enumerate(filter(None, [known, *others]))}
        for file, text in files.items():
            (tmp_path / file).write_text(text)
        of_the_load = {key: options.pop(key) for key in ("as_of", "accept_suspect_prices") if key in options}
        Profile(name, LoadOptions(**options)).save()
        try:
            frames, warnings = read_datasets([tmp_path / file for file in files], LoadOptions(**of_the_load))
        except InputError as error:
            return Reading(None, str(error))
        return Reading(frames, "\n".join(warnings))

    return run
