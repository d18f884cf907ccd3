"""Who is acting, for the audit log."""

import os
import pwd

AUTOMATIC = "automatic"


def current_user() -> str:
    """The operating system account. It is read from the account database, since `$USER` is anyone's to set."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"uid-{os.getuid()}"
