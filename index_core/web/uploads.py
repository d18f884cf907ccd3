"""Files sent from a page. Each is kept in the home's `uploads/`, previewed, and loaded once confirmed."""

import re
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path

from fastapi import APIRouter, Response
from starlette.datastructures import UploadFile

from index_core.common.home import home_folder
from index_core.errors import InputError
from index_core.ingest.readers.profiles import Profile
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.messages import Message
from index_core.pipeline.loading import refused_files
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load_files import load_files
from index_core.store import audit
from index_core.store.market import inputs
from index_core.store.postgres.database import Database
from index_core.store.postgres.opening import open_database
from index_core.store.results import gates
from index_core.web import new_index
from index_core.web.actions import resume_indexes
from index_core.web.load_fields import FIELDS, GROUPS, read_options
from index_core.web.responses import back_to, page, require_loading
from index_core.web.visitors import Form, Posted, Visitor, Who

router = APIRouter()
router.include_router(new_index.router)
_LOADED = ".loaded"
_KEPT_UNLOADED_SECONDS = 24 * 3600


@router.get("/upload")
def choose_file(visitor: Who) -> Response:
    require_loading(visitor)
    return _page(visitor, path=None)


@router.post("/upload")
def try_file(visitor: Who, form: Posted) -> Response:
    """Shows a dry run of a new file, or of an earlier upload with other options."""
    require_loading(visitor)
    path = _kept(form) if form.text("upload") else _keep(form)
    report = None
    problem = None
    with open_database() as db:
        try:
            options, _ = read_options(form, path.name)
            report = load_files(db, [path], options, actor=visitor.name, dry_run=True)
        except InputError as error:
            problem = error.message
    chosen = {field.name: form.text(field.name) for field in FIELDS}
    asked = {part.name for part in Message(problem or "").references}
    return _page(visitor, path=path, report=report, problem=problem, chosen=chosen, groups=GROUPS, asked=asked)


@router.post("/upload/load")
def load_file(visitor: Who, form: Posted) -> Response:
    require_loading(visitor)
    path = _kept(form)
    reason = require_reason(form.text("reason"))
    options, profile = read_options(form, path.name)
    with open_database() as db:
        report = load_files(db, [path], options, actor=visitor.name, reason=reason)
        (path.parent / _LOADED).touch()
        said = [f"Loaded {path.name}." if report.load_id else f"{path.name} changes nothing.", *report.warnings]
        said += flag_restatements(db, report.load_id)
        if profile:
            said.insert(1, _save(db, profile, visitor))
        blocked = {gate.index_code for gate in gates.blocking(db)} if report.load_id else set()
    resume_indexes(visitor, blocked, said)
    return back_to(visitor, "", said)


@router.post("/upload/dismiss")
def dismiss_file(visitor: Who, form: Posted) -> Response:
    require_loading(visitor)
    with open_database() as db:
        refused_files.dismiss(db, form.text("file"), visitor.name)
    return back_to(visitor, "", [f"{form.text('file')} stays in inbox/refused/, and is no longer listed."])


def _page(visitor: Visitor, **values: object) -> Response:
    with open_database() as db:
        return page("upload.html", visitor, made_up=inputs.has_made_up_data(db), **values)


def _save(db: Database, profile: Profile, visitor: Visitor) -> str:
    """The file has loaded by now, so a failure is reported and not raised."""
    try:
        saved = profile.save()
    except InputError as error:
        return "The profile is not saved. " + error.message
    except OSError as error:
        return f"The profile is not saved: {error.strerror}. Ask whoever runs the server."
    audit.record(db, visitor.name, "save_profile", pattern=profile.pattern, file=saved.name)
    return f"Saved the options for files named {profile.pattern}. They apply in the inbox too."


def _keep(form: Form) -> Path:
    sent = form.data.get("file")
    if not isinstance(sent, UploadFile) or not sent.filename:
        raise InputError("Choose a file.")
    uploads = home_folder("uploads")
    for folder in uploads.iterdir():
        with suppress(OSError):
            if not (folder / _LOADED).exists() and time.time() - folder.stat().st_mtime > _KEPT_UNLOADED_SECONDS:
                shutil.rmtree(folder)
    # The name may say which dataset, security or profile the file is for, so it is kept as far as is safe.
    name = re.sub(r"[^\w .,()^=&+-]", "_", re.split(r"[/\\]", sent.filename)[-1])[-60:].lstrip(". ") or "upload"
    path = uploads / secrets.token_hex(16) / name
    path.parent.mkdir()
    with path.open("wb") as kept:
        shutil.copyfileobj(sent.file, kept)
    return path


def _kept(form: Form) -> Path:
    folder = form.text("upload")
    found = list((home_folder("uploads") / folder).glob("[!.]*")) if re.fullmatch("[0-9a-f]{32}", folder) else []
    if not found:
        raise InputError("That upload is no longer kept. Choose the file again.")
    return found[0]
