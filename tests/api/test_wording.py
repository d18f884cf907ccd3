"""Messages in Python's terms, and the docstrings that the manual's reference is made from."""

import inspect
import pickle

import pytest

import index_core
from index_core.api.wording import for_python, in_pythons_terms
from index_core.errors import InputError
from index_core.messages import Option, command, option


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Load yours with " + command("load") + ", or try " + command("demo") + ".", "Load yours with `read_market`."),
        (command("explain"), "`BackTest.explain`"),
        (command("export", "securities"), "`market.securities`"),
        (command("retract"), "pandas"),
        (command("run", "KSX", "--from", "2024-01-02"), "`indexctl run KSX --from 2024-01-02`"),
        (option("from", "2024-01-02"), "`start='2024-01-02'`"),
        (option("to"), "`end`"),
        (option("type"), "`security_type`"),
        (option("base-value"), "`base_value`"),
        (option("undo-splits"), "`undo_splits=True`"),
        (option("date-format", "dmy"), "`date_format` dmy"),
        (option("column"), "`columns`"),
        (option("column", "close=HEADER"), "`columns={'close': 'HEADER'}`"),
        (option("column", "close='Adj Close'"), "`columns={'close': 'Adj Close'}`"),
        (option("scale", "shares=1000"), "`scales={'shares': 1000}`"),
        ("A column --from `indexctl load`.csv", "A column --from `indexctl load`.csv"),
    ],
)
def test_commands_become_functions_and_options_become_arguments(message, shown):
    assert for_python(message) == shown


def test_an_error_is_reworded_once_and_keeps_its_remedy():
    with pytest.raises(InputError) as raised, in_pythons_terms(), in_pythons_terms():
        raise InputError("Use " + option("from", "2024-01-02") + ".")
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert (str(error), error.remedy) == ("Use `start='2024-01-02'`.", (Option("from", "2024-01-02"),))


def exported_functions():
    for name in sorted(set(index_core.__all__) - {"Market", "Rulebook", "IndexCoreError"}):
        thing = getattr(index_core, name)
        members = vars(thing).items() if inspect.isclass(thing) else [(name, thing)]
        yield from (each for own, each in members if inspect.isfunction(each) and not own.startswith("_"))


@pytest.mark.parametrize("function", list(exported_functions()), ids=lambda function: function.__qualname__)
def test_a_docstring_gives_each_argument_the_result_and_an_example(function):
    arguments = [f"{name}: " for name in inspect.signature(function).parameters if name != "self"]
    assert [part for part in (*arguments, "Returns:", "Example:") if part not in function.__doc__] == []
