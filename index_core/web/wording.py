"""Words the commands and options that a message points to as the pages, buttons and fields that do the same."""

import re
from dataclasses import replace
from itertools import takewhile

from index_core.common import site
from index_core.common.home import home
from index_core.messages import Command, Message, Option, command, option, worded
from index_core.quality.results import Check
from index_core.reporting.plain_words import plain_check
from index_core.web import load_fields

_FIELDS = {field.option: field.label for field in load_fields.FIELDS} | {
    "accept-gaps": "Accept gaps",
    "base-value": "Base value",
    "notice": "Notice to clients",
    "reason": "Reason",
    "short-notice": "Short notice",
}
# What a command's page offers besides a reason and a notice.
_ALSO_OFFERED = {"amend": {"--current-rules"}, "run": {"--from"}}
# A command in backticks, a waiver that is ready to paste, or an option.
_REFERENCE = re.compile(r"`indexctl (\w[^`]*)`|indexctl (waive .*? --reason '\.\.\.')|(?<![\w-])--([a-z][a-z-]*)")
# Stored remedies that would not read well with a page's name in place of the command.
_REPHRASED = {
    r"under Airflow, or with `indexctl run (\w+)`": r"by itself, or with “Try it again” on the page of \1",
    r"Look at it, then `indexctl approve [^`]*` or reject it": "Open it, then approve or reject it",
    r"with `indexctl review [^`]*`\.": "from its page.",
    r" `indexctl day \w+`, or the daily DAG's log, says what it waits for\.": "",
    r"Confirm it with `indexctl confirm \d+`, or decline it": "Another person must confirm it, or decline it",
    r" To do so now, use `indexctl deliver`\.": "",
    r"add --dismiss": "dismiss it there",
}
_ON_AN_INDEX = {
    "cease": "Cease",
    "decide": "Record a decision",
    "go-live": "Go live",
    "publish": "Publish again",
    "restate": "Preview the restatement",
    "waive": "Waive",
}


def for_pages(message: str) -> str:
    """The message in the pages' terms. A command or option that no page offers stays as it is."""
    if Option("restart") in Message(message).references:  # no page has it, so it must be added to the command
        return _without_folders(message)
    return _without_folders(worded(message, lambda part: _field(part) if isinstance(part, Option) else _page(part)))


def stored_message(text: str) -> Message:
    """Finds the commands and options again in a message that the database holds as text. Not for users' own words."""
    for phrase, for_a_page in _REPHRASED.items():
        text = re.sub(phrase, for_a_page, text)
    pieces = _REFERENCE.split(text)
    parts = pieces[:1]
    for quoted, pasteable, flag, after in zip(pieces[1::4], pieces[2::4], pieces[3::4], pieces[4::4], strict=True):
        parts += [option(flag) if flag else command(*(quoted or pasteable).split(" ")), after]
    return Message(*parts)


def check_for_pages(check: Check) -> Check:
    """A stored gate result as Data Docs shows it."""
    return replace(plain_check(check), remedy=for_pages(stored_message(check.remedy)))


def _without_folders(text: str) -> str:
    """Names the installation's files as the manual does, such as `rulebooks/top50.yaml`, and an upload by its name."""
    tops = {str(top) for folder in (site.own_folder("rulebooks").parent, home()) for top in (folder, folder.resolve())}
    longest_first = "|".join(map(re.escape, sorted(tops - {"/"}, key=len, reverse=True)))
    return re.sub(rf"(?<![\w/])(?:{longest_first})/(?:uploads/[0-9a-f]{{32}}/)?", "", text)


def _field(option: Option) -> str:
    if option.name not in _FIELDS:
        return str(option)
    return f"“{_FIELDS[option.name]}”" + ("" if option.value is None else f" {option.value}")


def _page(command: Command) -> str:
    # An argument may hold several words, such as "FOUR 2026-03".
    words = " ".join(command.arguments).split()
    flags = {word for word in words if word.startswith("--")}
    if command.name == "restate" and flags == {"--current-rules"}:
        return "“Preview them under today’s rules” in the restatement's preview"  # noqa: RUF001
    if flags - {"--reason", "--notice"} - _ALSO_OFFERED.get(command.name, set()):
        return str(command)
    named = list(takewhile(lambda word: word not in flags, words))
    match [command.name, *named]:
        case ["approve" | "reject" | "review" | "status", code, review]:
            return f"the page of {code}'s review {review}"
        case ["amend" | "postpone" | "skip" as name, code, review, *_]:
            return f"“{name.capitalize()}” on the page of {code}'s review {review}"
        case ["amend" | "postpone" | "skip" as name]:
            return f"“{name.capitalize()}” on the review's page"
        case [name, code, *_] if name in _ON_AN_INDEX:
            return f"“{_ON_AN_INDEX[name]}” on the page of {code}"
        case [name] if name in _ON_AN_INDEX:
            return f"“{_ON_AN_INDEX[name]}” on the index's page"
        case ["run", code]:
            return f"“Launch” on the page of {code}"
        case ["run"]:
            return "“Launch” on the index's page"
        case ["fetch", *_]:
            return "“Fetch now” on the Sources page"
        case ["schedule", *_]:
            return "the Calendar page"
        case ["rulebook", "new", *_]:
            return "“New index” on the Indexes page"
        case ["explain", *_]:
            return "“Explain” on the review's page"
        case ["status" | "audit" | "day" | "levels", code]:
            return f"the page of {code}"
        case ["status"] | ["requests"]:
            return "“Needs attention” on the Indexes page"
        case ["confirm" | "decline" as answer, _]:
            return f"“{answer.capitalize()}” under “Needs attention”"
        case ["load"]:
            return "“Upload a file”"
        case ["export", "securities"]:
            return "“Find a security”"
    return str(command)
