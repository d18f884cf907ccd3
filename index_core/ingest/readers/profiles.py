"""Options saved in the home for files whose names match a pattern, so that a daily file needs them only once."""

import re
from dataclasses import MISSING, dataclass, fields, replace
from fnmatch import translate
from pathlib import Path
from typing import Any

from index_core.common import site
from index_core.common.files import write_if_changed
from index_core.errors import InputError, name_some
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.options import LoadOptions
from index_core.messages import option

_DAY = "{date}"
_DAY_IN_NAME = r"(?P<day>\d{8}|\d{1,4}[-_.]\w{1,3}[-_.]\d{1,4})"
# These are true of one load, and would be silently wrong for the next.
_NEVER_SAVED = ("as_of", "accept_suspect_prices", "use_profiles")
_DEFAULTS: dict[str, Any] = {each.name: {} if each.default is MISSING else each.default for each in fields(LoadOptions)}


@dataclass(frozen=True)
class Profile:
    """Load options saved for the files whose names match `pattern`.

    The pattern ignores case. It may hold `*`, `?`, and `{date}` where the name gives the date of the file's rows.
    """

    pattern: str
    options: LoadOptions

    def matches(self, name: str) -> re.Match[str] | None:
        return re.match(translate(self.pattern).replace(re.escape(_DAY), _DAY_IN_NAME, 1), name, re.IGNORECASE)

    def options_for(self, name: str, given: LoadOptions) -> LoadOptions:
        """Returns the options for the file `name`. Those `given` for this load override the saved ones."""
        changes = {
            key: getattr(self.options, key) | value if isinstance(value, dict) else value
            for key, value in _set_in(given).items()
        }
        options = replace(self.options, **changes)
        found = self.matches(name)
        if found and _DAY in self.pattern and not options.as_of:
            day = DateReader(options).read_one(found["day"].replace("_", "-"))
            if not day:
                raise InputError(
                    f"The date in the name {name} is unclear. Write it as YYYY-MM-DD, or give " + option("as-of") + "."
                )
            return replace(options, as_of=day)
        return options

    def save(self) -> Path:
        import yaml

        saved = {key: value for key, value in _set_in(self.options).items() if key not in _NEVER_SAVED}
        taken = {path: profile.pattern for path, profile in _saved().items()}
        stem = re.sub(r"\W+", "-", self.pattern).strip("-").lower() or "all"
        names = (folder() / f"{stem}{number or ''}.yaml" for number in range(len(taken) + 1))
        path = next(path for path in (*taken, *names) if taken.get(path, self.pattern) == self.pattern)
        content = yaml.safe_dump({"match": self.pattern} | saved, allow_unicode=True, sort_keys=False)
        if site.from_database.folders:
            raise InputError(
                f"Load profiles are kept beside the DAG file. Save this there, as load_profiles/{path.name}:\n{content}"
            )
        write_if_changed(path, content.encode())
        return path


def folder() -> Path:
    return site.own_folder("load_profiles")


def saved_profiles() -> list[Profile]:
    return list(_saved().values())


def best_profile(profiles: list[Profile], name: str) -> Profile | None:
    """Returns the matching profile whose pattern spells out the most of the name, if any matches."""
    fitting = {p.pattern: (len(re.sub(r"[*?]", "", p.pattern)), p) for p in profiles if p.matches(name)}
    longest = max((length for length, _ in fitting.values()), default=0)
    best = [p for p in profiles if p.pattern in fitting and fitting[p.pattern][0] == longest]
    if len(best) > 1:
        raise InputError(f"{name} fits the profiles {name_some(p.pattern for p in best)}. Narrow one in {folder()}.")
    return best[0] if best else None


def _set_in(options: LoadOptions) -> dict[str, Any]:
    values = {key: getattr(options, key) for key in _DEFAULTS}
    return {k: dict(v) if _DEFAULTS[k] == {} else v for k, v in values.items() if v != _DEFAULTS[k]}


def _saved() -> dict[Path, Profile]:
    return {path: _read(path) for path in sorted(folder().glob("[!.]*.y*ml"))}


def _read(path: Path) -> Profile:
    """Reads a profile. A broken one stops every load, or its files would be read without their options."""
    import yaml

    from index_core.common.yaml_limits import require_modest

    try:
        text = path.read_text("utf-8-sig")
        require_modest(text)
        given = yaml.load(text, yaml.BaseLoader)  # all text, so that the country NO is not false
        if not isinstance(given, dict) or not isinstance(pattern := given.pop("match", None), str):
            raise ValueError("it needs a line such as `match: closes_*.csv`")
        options = options_from(given)
    except (OSError, ValueError, yaml.YAMLError) as error:
        why = error.args[0] if type(error) is ValueError else str(getattr(error, "problem", error))
        raise _unusable(path, why if why.endswith(".") else why + ".") from None
    return Profile(pattern, options)


def options_from(given: dict[str, Any]) -> LoadOptions:
    """Options as a profile writes them, with every value as text. Raises `ValueError`."""
    options = LoadOptions(**{key: _value(key, value) for key, value in given.items()})
    try:
        options.check()
    except InputError as error:
        raise ValueError(error.message) from None
    return options


def _unusable(path: Path, why: str) -> InputError:
    return InputError(f"The load profile {path} cannot be used: " + why + " Mend it, or remove it.")


def _value(key: str, value: Any) -> Any:
    if key not in _DEFAULTS or key in _NEVER_SAVED:
        raise ValueError(f"`{key}` is not one of {', '.join(key for key in _DEFAULTS if key not in _NEVER_SAVED)}")
    if _DEFAULTS[key] == {}:
        if not isinstance(value, dict) or not all(isinstance(each, str) for each in value.values()):
            raise ValueError(f"`{key}` takes pairs, such as {{name: value}}")
        return {name: float(each) for name, each in value.items()} if key == "scales" else value
    if not isinstance(value, str) or (_DEFAULTS[key] is False and value.lower() not in ("true", "false")):
        raise ValueError(f"`{key}` takes {'true or false' if _DEFAULTS[key] is False else 'one value'}")
    return value.lower() == "true" if _DEFAULTS[key] is False else value
