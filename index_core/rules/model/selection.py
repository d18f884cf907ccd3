"""The `selection:` section, and the methods that it may name.

To add a method, write its `SelectionMethod` in a file of `methods/` and add the class to `_BuiltIn`.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args

from pydantic import Field, SerializeAsAny, WrapValidator

from index_core.errors import RulebookError
from index_core.rules.model.methods.all_eligible import AllEligible
from index_core.rules.model.methods.base import SelectionMethod
from index_core.rules.model.methods.committee import Committee
from index_core.rules.model.methods.country_momentum import CountryMomentum
from index_core.rules.model.methods.coverage import Coverage
from index_core.rules.model.methods.decisions import Decisions
from index_core.rules.model.methods.sector_seats import SectorSeats
from index_core.rules.model.methods.supplied import Supplied
from index_core.rules.model.methods.top import Top

_BuiltIn = AllEligible | Decisions | Supplied | Committee | Top | Coverage | CountryMomentum | SectorSeats

Method = TypeVar("Method", bound=type[SelectionMethod])


def _name_of(method: type[SelectionMethod]) -> str:
    (name,) = get_args(method.model_fields["method"].annotation)
    return str(name)


METHODS: dict[str, type[SelectionMethod]] = {_name_of(method): method for method in get_args(_BuiltIn)}


def register(method: Method) -> Method:
    """Lets rulebooks name a method that is defined elsewhere. Its `method` field must be a `Literal` of its name."""
    if METHODS.setdefault(name := _name_of(method), method) is not method:
        raise RulebookError(f"There is already a selection method called `{name}`. Give yours another name.")
    return method


def _validate(given: Any, as_built_in: Callable[[Any], SelectionMethod]) -> SelectionMethod:
    name = given.get("method") if isinstance(given, dict) else getattr(given, "method", None)
    method = METHODS.get(name) if isinstance(name, str) else None
    return as_built_in(given) if method is None or method in get_args(_BuiltIn) else method.model_validate(given)


SelectionRules = Annotated[_BuiltIn, Field(discriminator="method"), WrapValidator(_validate), SerializeAsAny()]
