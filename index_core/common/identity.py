"""Who is acting, for the audit log."""

import os
import pwd

# The audit log's names for work that no person asked for.
AUTOMATIC = "automatic"
SCHEDULER = "airflow"


def current_user() -> str:
    """The operating system account. It is read from the account database, since anyone can set `$USER`."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"uid-{os.getuid()}"
