"""What is written in Postgres' binary format is what Postgres then holds."""

from datetime import date

import numpy as np
import pandas as pd

from index_core.data.columns import text
from index_core.store.postgres.binary_copy import array_of

TEXTS = ['a "b", {c}\\', "", None, "NULL", "é\n株"]
NUMBERS = [0.1, np.inf, None, 5e-324, -1e308]


def test_every_kind_of_value_with_its_blank(db):
    db.run_script("CREATE TEMP TABLE t (same int, at int, word text, number float8, day date, flag bool)")
    days = [date(1999, 12, 31), date(2024, 2, 29), None, date(1900, 1, 1), date(2000, 1, 1)]
    flags = [True, False, None, False, True]
    columns = {"same": 7, "at": np.arange(5), "word": text(TEXTS), "number": np.array(NUMBERS, float)}
    db.append("t", columns | {"day": np.array(days, "datetime64[s]"), "flag": pd.array(flags, "boolean")})
    expected = list(zip([7] * 5, range(5), TEXTS, NUMBERS, days, flags, strict=True))
    assert list(map(tuple, db.rows("SELECT * FROM t ORDER BY at"))) == expected


def test_arrays_whole_empty_and_absent(db):
    db.run_script("CREATE TEMP TABLE t (at int, words text[], numbers float8[], flags bool[])")
    whole = {"words": text(TEXTS), "numbers": np.array(NUMBERS, float), "flags": np.array([True, False])}
    arrays = {name: [array_of(values), array_of(values[:0]), None] for name, values in whole.items()}
    db.append("t", {"at": np.arange(3), **arrays})
    expected = [(0, TEXTS, NUMBERS, [True, False]), (1, [], [], []), (2, None, None, None)]
    assert list(map(tuple, db.rows("SELECT * FROM t ORDER BY at"))) == expected
