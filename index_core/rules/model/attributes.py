"""The long form of an entry in the `attributes:` section."""

from typing import Any


def without_list_marks(given: Any) -> Any:
    """Turns `name: {kind: flag, whole_list: true}` into `name: flag`, and lists the name under `whole_lists`."""
    declared = given.get("attributes") if isinstance(given, dict) else None
    if not isinstance(declared, dict):
        return given
    kinds = dict(declared)
    whole = list(given.get("whole_lists", ()))
    for name, entry in declared.items():
        if isinstance(entry, dict):
            if entry.keys() - {"kind", "whole_list"} or entry.get("whole_list", False) not in (True, False):
                raise ValueError(f"attributes.{name}: write a type, or `{{kind: flag, whole_list: true}}`")
            kinds[name] = entry.get("kind")
            whole += [name] * entry.get("whole_list", False)
    return given | {"attributes": kinds, "whole_lists": whole}
