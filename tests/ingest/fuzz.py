"""Feeds damaged files to the readers and the rulebook parser, which must answer or refuse, within their caps.

python -m tests.ingest.fuzz SEED COUNT prints each input that crashes or hangs, and keeps it in the current folder.
"""

import os
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

from index_core.errors import InputError, RulebookError
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.profiles import Profile
from index_core.retired import read_datasets
from index_core.rules.catalog import SHIPPED_FOLDER, parse_rulebook
from tests.ingest.conftest import SECURITIES
from tests.ingest.test_forms import FORMS, TABLES, text

PROCESSOR_SECONDS, MEMORY = 20, 3 << 30
PIECES = [
    *(b"", b",", b";", b'"', b"\n", b"\r", b"\t", b"\0", b"\xff", b" ", b"-", b"%", b"0", b"-1", b"1e999", b"1e-320"),
    *(b"NaN", b"9" * 400, b"2024-02-30", b"0000-00-00 25:61", b"2024-06-03T23:00:00+99:99", b"\xef\xa3\xb0", b"1:0"),
    *(b"N/A", b"close", b"date", b"ticker", b"factor", b"PX_LAST", b"shares", b"Asset Class", b"S1", b"GBp", b"split"),
    *(b"[" * 3000, b"{a: " * 500, b"&a [*a]", b"*a", b"<<: ", b"!!python/object:x ", b"!!set ", b"!!binary ", b"? "),
    *(b": ", b"null", b"true", b"[]", b"{}", b"- ", b"---\n", b"!!timestamp 1", b"!!bool x", b"!!int ", b"9" * 20),
]
OPTIONS = [{}] * 6 + [
    {"undo_splits": True},
    {"keep_both_dividends": True, "current_tickers": True},
    {"exchange": "XNAS", "country": "US", "currency": "USD"},
    {"decimal": "comma", "date_format": "dmy", "stamped_in": "UTC"},
    *({"dataset": name} for name in TABLES),
]


class Hang(BaseException):
    pass


def damaged(content, chance):
    for _ in range(chance.randint(1, 3)):
        parts = re.split(chance.choice([rb"([,;\n]|: )", rb"([,;\n]|: )", rb"(\n)", rb"(?s)(.{7})"]), content)
        at, other = chance.randrange(len(parts)), chance.choice(parts)
        parts[at] = chance.choice(
            [chance.choice(PIECES)] * 3 + [other, b"", parts[at] * 2, parts[at] + chance.choice(PIECES)]
        )
        content = b"".join(parts[: at + 1] if chance.random() < 0.05 else parts)
    return content


def run(seed, count, folder):
    """The number of failures."""
    chance, failures = random.Random(seed), 0
    vendors = [
        re.split(rb"(?m)^--- .*\n", p.read_bytes())[1] for p in sorted(Path(__file__).with_name("vendors").iterdir())
    ]
    rulebooks = [path.read_bytes() for path in sorted(SHIPPED_FOLDER.glob("*.yaml"))]
    known = [folder / "known.csv", folder / "more.csv"]
    known[0].write_text(SECURITIES)
    known[1].write_text(text(TABLES["securities"]))

    def table(content):
        (folder / "ACME.csv").write_bytes(content)
        read_datasets([*known, folder / "ACME.csv"])

    for number in range(count):
        if number % 4:
            content = damaged(chance.choice(rulebooks), chance)
        else:
            form = FORMS[chance.choice(list(FORMS))](chance.choice(list(TABLES.values())))
            content = damaged(chance.choice([form, chance.choice(vendors)]), chance)
        options = chance.choice(OPTIONS)
        signal.setitimer(signal.ITIMER_PROF, PROCESSOR_SECONDS)
        try:
            if number % 4:
                parse_rulebook(content.decode(errors="replace"), "a rulebook")
            else:
                Profile("ACME.csv", LoadOptions(**options)).save()
                table(content)
        except (InputError, RulebookError):
            pass
        except BaseException as error:  # a library's panic is no Exception
            if isinstance(error, KeyboardInterrupt):
                raise
            failures += 1
            Path(f"fuzz-{seed}-{number}").write_bytes(content)
            print(f"fuzz-{seed}-{number} {options}", "".join(traceback.format_exception(error, limit=-4)), flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return failures


def hang(*_):
    raise Hang


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, hang)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["INDEX_CORE_HOME"] = scratch
        sys.exit(bool(run(int(sys.argv[1]), int(sys.argv[2]), Path(scratch))))
