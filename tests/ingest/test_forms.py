"""The same rows, saved in many forms. All data here is made up."""

import csv
import gzip
import io
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xlwt

from index_core.data.datasets import DATASETS
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.options import LoadOptions
from index_core.pipeline.loading.load_files import load_files
from index_core.store.market.inputs import read_dataset

IDS = ["NA", "TRUE", "0005", "BRK.B"]
DAYS = [date(2024, 1, 2), date(2024, 1, 31), date(2024, 2, 13), date(2024, 3, 4)]
TABLES = {
    "securities": {
        "security_id": IDS, "name": ["Société, \"Générale\"", "Müller; Söhne", "=1+1", "None"],
        "exchange": ["XJSE", "XNAS", "XLON", "XNYS"], "currency": ["ZAc", "USD", "GBp", "USD"],
        "security_type": ["common", "adr", "common", "closed_end_fund"], "country": ["NA", "DE", "GB", "US"],
        "listed_on": DAYS,
    },
    "prices": {"date": DAYS, "security_id": IDS, "close": [1234.5, 1.234, 0.75, 412345.0],
               "volume": [1234567.0, 1000.0, 0.0, None]},
    "shares": {"as_of": DAYS, "security_id": IDS, "shares": [1234567890.0, 1000.0, 25e6, 7.0],
               "free_float": [0.275, 1.0, None, 0.5]},
    "fx": {"date": DAYS, "currency": ["EUR", "JPY", "GBP", "ZAR"], "usd_per_unit": [1.093, 0.006712, 1.25, 0.054]},
    "corporate_actions": {
        "ex_date": DAYS, "security_id": IDS, "action": ["cash_dividend", "split", "spin_off", "delisting"],
        "amount": [1.25, None, None, None], "new_shares": [None, 3.0, 1.0, None], "old_shares": [None, 2.0, 4.0, None],
        "other_security_id": [None, None, "NA", None],
    },
    "attributes": {
        "as_of": DAYS, "security_id": IDS, "attribute": ["business", "bankrupt", "sp_score", "controller_wealth_usd"],
        "value": ["exchange", "true", 72.5, 1500000000.0],
    },
    "country_attributes": {"as_of": DAYS, "country": ["NA", "DE", "GB", "US"],
                           "attribute": ["market_cap_usd"] * 4, "value": [2e9, 2.5e12, 3e12, 55e12]},
    "withholding_tax": {"as_of": DAYS, "country": ["NA", "DE", "GB", "US"], "rate": [0.2, 0.26375, 0.0, 0.3]},
    "decisions": {
        "effective_date": DAYS, "index": ["T"] * 4, "security_id": IDS,
        "decision": ["add", "delete", "exclude", "allow"],
        "reason": ["Two\nlines", "A tab\tand a bar |", "5\" disks", "Total return"],
    },
}  # fmt: skip


def plain(number):
    return np.format_float_positional(number, trim="-")


def continental(number):
    return f"{number:,.6f}".rstrip("0").rstrip(".").translate(str.maketrans(",.", ".,"))


def grouped(number):
    return f"{number:,.6f}".rstrip("0").rstrip(".")


def text(table, separator=",", number=plain, day=str, header=str, above="", below="", end="\n", **dialect):
    def cell(value):
        return number(value) if isinstance(value, float) else day(value) if isinstance(value, date) else value

    buffer = io.StringIO()
    rows = [[cell(value) for value in row] for row in zip(*table.values(), strict=True)]
    csv.writer(buffer, delimiter=separator, lineterminator="\n", **dialect).writerows([map(header, table), *rows])
    return (above + buffer.getvalue() + below).replace("\n", end)


def zipped(table):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("export/table.csv", text(table))
        archive.writestr("__MACOSX/._table.csv", b"\0\1")
    return buffer.getvalue()


def xlsx(table):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, "xlsxwriter", engine_kwargs={"options": {"strings_to_formulas": False}}) as book:
        pd.DataFrame([["Prepared for the committee"]]).to_excel(book, sheet_name="Cover", index=False, header=False)
        pd.DataFrame(table).to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    return buffer.getvalue()


def xls(table):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("Sheet1"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for column, (name, values) in enumerate(table.items()):
        for row, value in enumerate([name, *values]):
            sheet.write(row, column, value, *([dated] if isinstance(value, date) else []))
    book.save(buffer)
    return buffer.getvalue()


def parquet(table):
    values = {"value": [plain(v) if isinstance(v, float) else v for v in table["value"]]} if "value" in table else {}
    return pd.DataFrame(table | values).to_parquet()


FORMS = {
    "clean": lambda t: text(t).encode(),
    "tabs in UTF-16": lambda t: text(t, "\t", end="\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda t: text(t).encode("utf-16-le"),
    "Excel in Germany": lambda t: text(t, ";", continental, lambda d: f"{d:%d.%m.%Y}", end="\r\n").encode("cp1252"),
    "Excel in America": lambda t: text(t, ",", grouped, lambda d: f"{d.month}/{d.day}/{d:%y}").encode("utf-8-sig"),
    "old Mac line ends, all quoted": lambda t: text(t, end="\r", quoting=csv.QUOTE_ALL).encode(),
    "bars and capitals": lambda t: text(t, "|", header=lambda name: name.upper().replace("_", " ")).encode(),
    "title and footer": lambda t: text(
        t, above="Monthly report, final\n\n", below="\n,,\nSource: our vendor\n"
    ).encode(),
    "separator hint": lambda t: text(t, ";", above="sep=;\n").encode(),
    "month names": lambda t: text(t, day=lambda d: f"{d:%b %d, %Y}").encode(),
    "Excel serials": lambda t: text(t, day=lambda d: (d - date(1899, 12, 30)).days).encode(),
    "compact dates": lambda t: text(t, day=lambda d: f"{d:%Y%m%d}").encode(),
    "zoned timestamps": lambda t: text(t, day=lambda d: f"{d}T23:00:00-05:00").encode(),
    "columns reversed": lambda t: text(dict(reversed(t.items()))).encode(),
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "zip": zipped,
    "xlsx": xlsx,
    "xls": xls,
    "parquet": parquet,
}


def assert_stored(db, name, table):
    spelled = {"value": [plain(v) if isinstance(v, float) else v for v in table["value"]]} if "value" in table else {}
    key = list(DATASETS[name].key)
    expected = DATASETS[name].conform(pd.DataFrame(table | spelled)).sort_values(key, ignore_index=True)
    pd.testing.assert_frame_equal(
        read_dataset(db, name).sort_values(key, ignore_index=True), expected, check_exact=True
    )


@pytest.mark.parametrize("form", FORMS)
def test_every_dataset_is_known_by_its_columns_and_gives_the_same_rows(db, tmp_path, form):
    paths = [tmp_path / f"download {number}" for number in range(len(TABLES))]
    for path, table in zip(paths, reversed(TABLES.values()), strict=True):
        path.write_bytes(FORMS[form](table))
    load_files(db, paths, LoadOptions(), actor="tester")
    for name, table in TABLES.items():
        assert_stored(db, name, table)


def test_one_tables_dates_are_not_remembered_for_another():
    days = [DateReader(LoadOptions(date_format=order)).read_one("01/02/2024") for order in ("dmy", "mdy")]
    assert days == [date(2024, 2, 1), date(2024, 1, 2)]
