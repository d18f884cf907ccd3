"""Words the commands and options that a message points to as the pages, buttons and fields that do the same."""

from index_core.messages import Command, Option, worded

_FIELDS = {
    "accept-suspect-prices": "Accept figures that look adjusted or in the wrong unit",
    "dataset": "Dataset",
    "date-format": "Date format",
    "decimal": "Decimal mark",
    "notice": "Notice to clients",
    "reason": "Reason",
    "security": "Security",
    "sheet": "Sheet",
}


def for_pages(message: str) -> str:
    """The message in the pages' terms. A command or option that no page offers stays as it is."""
    return worded(message, lambda part: _field(part) if isinstance(part, Option) else _page(part))


def _field(option: Option) -> str:
    if option.name not in _FIELDS:
        return str(option)
    return f"“{_FIELDS[option.name]}”" + ("" if option.value is None else f" {option.value}")


def _page(command: Command) -> str:
    # An argument may hold several words, such as "FOUR 2026-03".
    words = " ".join(command.arguments).split()
    if any(word.startswith("-") for word in words):
        return str(command)
    match [command.name, *words]:
        case ["approve" | "reject" | "status", _, _]:
            return "the review's page"
        case ["review", _, _]:  # the page takes a review only as far as its approval
            return f"the review's page (or {command})"
        case ["explain", *_]:
            return "“Explain” on the review's page"
        case ["status", code]:
            return f"the page of {code}"
        case ["status"] | ["requests"]:
            return "“Needs attention” on the Indexes page"
        case ["confirm" | "decline" as answer, _]:
            return f"“{answer.capitalize()}” under “Needs attention”"
        case ["restate", code]:
            return f"“Preview the restatement” on the page of {code}"
        case ["load"]:
            return "“Upload a file”"
        case ["export", "securities"]:
            return "“Find a security”"
    return str(command)
