"""The spellings of true and false, shared by files, screens and exit flags."""

import numpy as np
import pandas as pd

_TRUE = ("true", "t", "yes", "y", "1", "1.0", "x", "wahr", "ja", "vrai", "oui")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non")
_TRUTHS = dict.fromkeys(_TRUE, 1) | dict.fromkeys(_FALSE, 0)


def parse_flags(text: pd.Series) -> pd.Series:
    """A `boolean` series, missing where the text is blank or is no flag."""
    which, spellings = pd.factorize(text)
    truths = np.array([*(_TRUTHS.get(spelling.strip().lower(), -1) for spelling in spellings.tolist()), -1])[which]
    return pd.Series(pd.arrays.BooleanArray(truths == 1, truths < 0), text.index, name=text.name)
