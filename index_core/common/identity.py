"""Who is acting, for the audit log."""

import getpass
import os
import sys
from pathlib import Path

# The audit log's names for work that no person asked for.
AUTOMATIC = "automatic"
SCHEDULER = "airflow"


def current_user() -> str:
    """The operating system account. It is read from the account database, since anyone can set `$USER`."""
    try:
        import pwd
    except ImportError:  # Windows
        try:
            return getpass.getuser()
        except (ImportError, OSError):
            return "unknown"
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"uid-{os.getuid()}"


def is_shared_account(actor: str) -> bool:
    """Whether that is the account which anyone with a shell here has, as in the container image. It may be the same
    person as any login, so it never counts as one of several."""
    return Path(sys.prefix, "index-core-shared-account").exists() and actor == current_user()
