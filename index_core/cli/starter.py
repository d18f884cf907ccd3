"""`indexctl starter`."""

import csv
from datetime import date, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from index_core.cli.arguments import date_option
from index_core.cli.output import say
from index_core.common import clock, site
from index_core.errors import InputError

_STARTERS = Path(__file__).with_name("starters")
# Every company has filed a share count by then, and a review can look three months back.
_HISTORY_BEFORE_LAUNCH = timedelta(210)


class Market(StrEnum):
    US = "us"


def starter(
    market: Annotated[Market, typer.Argument(help="The market to start with.")],
    contact: Annotated[
        str | None,
        typer.Option(help="Your name and mail address, which the SEC asks for. Default: $SEC_CONTACT at each fetch."),
    ] = None,
    since: Annotated[
        date | None, date_option("--from", "The first day of prices. Default: 1 January of the year before last.")
    ] = None,
) -> None:
    """Write a sources.yaml of free services, and rulebooks to run on their data."""
    since = since or date(clock.today().year - 2, 1, 1)
    launch = _quarter_end_after(since + _HISTORY_BEFORE_LAUNCH)
    if launch >= clock.today():
        raise InputError(f"Prices from {since} are too few to launch an index on. Give a --from a year ago or more.")
    if contact is not None and not ("@" in contact and contact.isascii() and contact.isprintable()):
        raise InputError('Give --contact your own name and mail address, without accents: "Jo Doe jo@example.com".')
    folder = _STARTERS / market
    suggested = csv.DictReader((folder / "suggested_attributes.csv").read_text().splitlines())
    values = {
        "since": str(since),
        "launch": str(launch),
        "contact": (contact or "${SEC_CONTACT}").replace("'", "''"),
        "suggested": ", ".join(dict.fromkeys(row["security_id"] for row in suggested)),
        "suggestions_file": str(site.own_file("suggested_attributes.csv")),
    }

    def filled(template: Path) -> str:
        text = template.read_text()
        for name, value in values.items():
            text = text.replace(f"<{name}>", value)
        return text

    targets = {folder / name: site.own_file(name) for name in ("sources.yaml", "suggested_attributes.csv")}
    targets |= {path: site.own_folder("rulebooks") / path.name for path in sorted(folder.glob("rulebooks/*.yaml"))}
    for template, target in targets.items():
        if target.exists():
            say(f"Kept {target}, which exists. To get the starter's, move it away and run this again.")
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_text(filled(template))
            say(f"Wrote {target}")
    if contact is None:
        say('\nThe SEC asks who is calling. Before you fetch: export SEC_CONTACT="Your Name you@example.com"')
    say("\n" + filled(folder / "next_steps.txt").rstrip())


def _quarter_end_after(day: date) -> date:
    """The third Friday of March, June, September or December."""
    while not (day.month % 3 == 0 and day.weekday() == 4 and 15 <= day.day <= 21):
        day += timedelta(1)
    return day
