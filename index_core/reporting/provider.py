"""`provider.yaml`: the name, contact, logo and disclaimer under which a team's documents go out."""

from base64 import b64encode
from pathlib import Path

import yaml
from pydantic import Field, ValidationError, field_validator

from index_core.common import site
from index_core.common.strict_model import StrictModel
from index_core.common.yaml_limits import require_modest
from index_core.errors import InputError
from index_core.rules.model.problems import describe_problems

# Each kind of image, with its media type and a mark that its files have.
_IMAGES = {
    ".svg": ("image/svg+xml", b"http://www.w3.org/2000/svg"),
    ".png": ("image/png", b"\x89PNG"),
    ".jpg": ("image/jpeg", b"\xff\xd8\xff"),
}
_LARGEST_LOGO = 2**20


class Provider(StrictModel):
    """Who publishes the indexes. With no `provider.yaml`, every text is empty."""

    name: str = Field(min_length=1)
    """The name at the head of each document."""
    contact: str = ""
    """Where clients send questions."""
    logo: str | None = None
    """An .svg, .png or .jpg file beside `provider.yaml`."""
    disclaimer: str = ""
    """The legal text at the foot of each document. A line break starts a paragraph."""
    pdf: bool = False
    """Whether each published announcement and notice also has a PDF."""

    @field_validator("logo")
    @classmethod
    def _is_an_image(cls, logo: str | None) -> str | None:
        if logo is not None:
            _embedded(logo)
        return logo

    @property
    def logo_uri(self) -> str | None:
        """The logo as a data URI. In an `img`, an SVG can run no script."""
        return _embedded(self.logo) if self.logo else None


def provider() -> Provider:
    """Reads `provider.yaml` afresh, so that an edit needs no restart."""
    path = site.own_file("provider.yaml")
    if not path.exists():
        return Provider.model_construct(name="")
    try:
        text = path.read_text(encoding="utf-8-sig")
        require_modest(text)
        # Every value stays text, so that a telephone number keeps its plus sign and its zeros.
        given = yaml.load(text, yaml.BaseLoader) or {}
        keys = [key.value for key, _ in yaml.compose(text).value] if given and isinstance(given, dict) else []
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"{path} has the key `{repeated[0]}` twice. Keep one.")
        return Provider.model_validate(given)
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''} is not valid YAML: {getattr(error, 'problem', error)}. "
            "Put any text that has a colon in quotes."
        ) from None
    except ValidationError as error:
        problems = "".join(f"\n  {line}" for line in describe_problems(error, given))
        raise InputError(f"{path} cannot be used:{problems}") from None


def _embedded(name: str) -> str:
    if Path(name).name != name or Path(name).suffix not in _IMAGES:
        raise ValueError("give the name of an .svg, .png or .jpg file that is in the same folder")
    path = site.own_file(name)
    if not path.is_file():
        raise ValueError(f"there is no file {path}; put it there, or remove the key")
    if path.stat().st_size > _LARGEST_LOGO:
        raise ValueError(f"{name} is over 1 MB, and every document would carry it; use a smaller image")
    media_type, mark = _IMAGES[path.suffix]
    if mark not in (content := path.read_bytes()):
        raise ValueError(f"{name} is not the kind of image that its name says; export it again")
    return f"data:{media_type};base64,{b64encode(content).decode()}"
