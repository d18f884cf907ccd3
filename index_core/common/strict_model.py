"""The base of every rulebook section."""

from pydantic import BaseModel, ConfigDict


class StrictModel(BaseModel):
    """A misspelt key is an error, and attribute docstrings become help in the JSON Schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
