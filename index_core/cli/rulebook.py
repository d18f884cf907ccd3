"""`indexctl rulebook`."""

import json
import re
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_core.cli.arguments import IndexArgument, date_option
from index_core.cli.output import Format, print_table, say
from index_core.errors import InputError, RulebookError

if TYPE_CHECKING:
    from index_core.rules.model.rulebook import Rulebook

app = typer.Typer(help="Write, check and read rulebooks.", no_args_is_help=True)


@app.command()
def new(
    code: Annotated[str, typer.Argument(help="The new index's code, such as TOP50.")],
    like: Annotated[
        str | None, typer.Option(metavar="INDEX", help="Start from a copy of this rulebook or example.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: the home's rulebooks/.")] = None,
) -> None:
    """Write a rulebook to start from, and print its path."""
    from index_core.common.files import write_if_changed
    from index_core.rules import catalog

    code = code.upper()
    if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,39}", code):
        raise InputError(f"{code!r} cannot be a code. Start with a letter, then use letters, digits and underscores.")
    path = output or catalog.own_folder() / f"{code.lower()}.yaml"
    if path.exists() or (output is None and code in [known.code for known in catalog.all_rulebooks()[0]]):
        raise InputError(f"{path if path.exists() else code} exists already. Choose another code, or edit that one.")
    source = catalog.find_model(like).source if like else catalog.STARTER.read_text(encoding="utf-8")
    source = re.sub(r"(?m)^code:.*$", f"code: {json.dumps(code) if code in ('TRUE', 'FALSE') else code}", source)
    schema = path.with_name("rulebook.schema.json")
    write_if_changed(schema, catalog.json_schema().encode())
    write_if_changed(path, f"# yaml-language-server: $schema={schema.name}\n{source}".encode())
    print(path)
    say(f"Edit it, then run `indexctl rulebook check {path if output else code}`.")


@app.command()
def check(
    indexes: Annotated[list[str] | None, typer.Argument(metavar="[INDEX]...", help="Default: every rulebook.")] = None,
    templates: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write an empty CSV file there for each dataset that is needed."),
    ] = None,
) -> None:
    """Check rulebooks, their coming review dates and your own quality checks. Needs no database.

    For each index that you name, it lists the inputs that are needed, and how many rows of each are loaded.
    """
    from datetime import timedelta

    from index_core.common import clock
    from index_core.quality.own_suites import stray_folders
    from index_core.quality.rulebook_notes import notes_on
    from index_core.rules.catalog import all_rulebooks, dependencies, find_rulebook
    from index_core.rules.schedule import reviews_between

    rulebooks, errors = ([find_rulebook(index) for index in indexes], {}) if indexes else all_rulebooks()
    problems = list(dict.fromkeys(errors.values()))
    for rulebook in rulebooks:
        try:
            reviews_between(rulebook, rulebook.base_date, clock.today() + timedelta(3653))
            notes = [*notes_on(rulebook), *(f"It reads {other.code}." for other in dependencies(rulebook))]
        except (RulebookError, InputError) as error:
            problems.append(str(error))
        else:
            needs = ", ".join(sorted(rulebook.attribute_names)) or "none"
            print(f"{rulebook.code} is valid. Attributes (extra data on securities) that it reads: {needs}.")
            for note in notes:
                print(f"  {note}")
            if indexes:
                _show_needs(rulebook)
            if templates:
                _write_templates(rulebook, templates)
    for folder in stray_folders({rulebook.code for rulebook in [*rulebooks, *all_rulebooks()[0]]}):
        say(f"Warning: {folder} is named after no index, so its suites never run.")
    if problems:
        raise RulebookError("\n".join(dict.fromkeys(problems)))


def _show_needs(rulebook: "Rulebook") -> None:
    import pandas as pd

    from index_core.rules.diagnostics.needs import needs_of
    from index_core.store.market.provenance import count_rows
    from index_core.store.postgres.opening import open_if_there

    needs = needs_of(rulebook)
    with open_if_there(say) as db:
        loaded = [count_rows(db, need.dataset, need.named) if db else "nothing" for need in needs]
    rows = {"input": map(str, needs), "needed_for": [need.purpose for need in needs], "loaded": loaded}
    print_table(pd.DataFrame(rows), Format.TABLE)


def _write_templates(rulebook: "Rulebook", folder: Path) -> None:
    from index_core.common.files import write_if_changed
    from index_core.data.datasets import DATASETS
    from index_core.rules.diagnostics.needs import needs_of

    for name in dict.fromkeys(need.dataset for need in needs_of(rulebook)):
        if not (path := folder / f"{name}.csv").exists():  # it may have been filled in
            write_if_changed(path, f"{','.join(DATASETS[name].columns)}\n".encode())
            say(f"Wrote {path}.")


@app.command()
def show(
    index: IndexArgument,
    day: Annotated[date | None, date_option("--on", "Print the rules in force then, with every default.")] = None,
) -> None:
    """Print a rulebook."""
    import yaml

    from index_core.rules.catalog import find_rulebook

    rulebook = find_rulebook(index)
    if day is None:
        print(rulebook.source, end="")
    else:
        rules = rulebook.in_force(day).model_dump(mode="json", exclude={"versions"}, exclude_none=True)
        rules = {key: rules[key] for key in yaml.safe_load(rulebook.source) if key in rules} | rules  # in its order
        print(yaml.safe_dump(rules, sort_keys=False, allow_unicode=True, default_flow_style=None), end="")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a rulebook, for editors."""
    from index_core.rules.catalog import json_schema

    print(json_schema(), end="")
