"""The one reading of true and false, for files, screens and exits alike."""

import pandas as pd

_TRUE = ("true", "t", "yes", "y", "1", "1.0", "x", "wahr", "ja", "vrai", "oui")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non")
_TRUTHS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)


def parse_flags(text: pd.Series) -> pd.Series:
    """A `boolean` series, missing where the text is blank or is no flag."""
    spellings = text.dropna().unique()
    return text.map({spelling: _TRUTHS.get(spelling.strip().lower()) for spelling in spellings}).astype("boolean")
