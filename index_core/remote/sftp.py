"""A folder on an SFTP server whose host key is known."""

import io
import logging
import posixpath
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from index_core.errors import InputError
from index_core.remote import access as limits
from index_core.remote.access import Access
from index_core.remote.files import Listed, draft_name

try:
    import paramiko
    from paramiko.hostkeys import HostKeyEntry, InvalidHostKey
except ImportError:
    raise InputError("SFTP needs a package that is not installed. Install index-core[sftp].") from None

# It would print a traceback for a failure that is also raised.
logging.getLogger("paramiko").setLevel(logging.CRITICAL)


class _RefuseUnknownHosts(paramiko.MissingHostKeyPolicy):
    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        raise InputError(
            f"The host key of {hostname} is not known. It offers {key.fingerprint}. Confirm that with the server's "
            f'owner, then add `host_key: "{key.get_name()} {key.get_base64()}"`.'
        )


@contextmanager
def connected(access: Access) -> Iterator["SftpFolder"]:
    login, wait = access.login, limits.TIMEOUT_SECONDS
    host, port = login.host or "", login.port or 22
    key_file = access.extras.get("key_file")
    for name in ("key_file", "known_hosts"):
        if (path := access.extras.get(name)) and not Path(path).expanduser().is_file():
            raise InputError(f"There is no file {path} on this machine. Correct `{name}`.")
    with paramiko.SSHClient() as client:
        _trust(client, access, host if port == 22 else f"[{host}]:{port}")
        is_unnamed = not (login.password or key_file)
        try:
            client.connect(
                host,
                port,
                login.login,
                login.password,
                key_filename=key_file and str(Path(key_file).expanduser()),
                look_for_keys=is_unnamed,
                allow_agent=is_unnamed,
                timeout=wait,
                banner_timeout=wait,
                auth_timeout=wait,
                channel_timeout=wait,
            )
        except paramiko.BadHostKeyException as error:
            raise InputError(
                f"{host} offers the host key {error.key.fingerprint}, which is not the one on record. Someone may be "
                "posing as it. Ask the server's owner before you change `host_key`."
            ) from None
        except paramiko.AuthenticationException:  # not tried again, which might lock the account
            raise InputError(f"{host} refused the login. Check the user, and `password` or `key_file`.") from None
        transport = client.get_transport()
        assert transport
        channel = transport.open_session()
        channel.settimeout(wait)
        channel.invoke_subsystem("sftp")
        top = login.schema or ""
        yield SftpFolder(paramiko.SFTPClient(channel), top[2:] if top.partition("/")[0] == "~" else f"/{top}")


def _trust(client: paramiko.SSHClient, access: Access, name: str) -> None:
    client.set_missing_host_key_policy(_RefuseUnknownHosts())
    if written := access.extras.get("host_key"):
        entry = None
        with suppress(InvalidHostKey, ValueError, paramiko.SSHException):
            entry = HostKeyEntry.from_line(f"{name} {written.strip()}")
        if not entry:
            raise InputError("`host_key` takes a key's type and text, such as `ssh-ed25519 AAAAC3...`.")
        client.get_host_keys().add(name, entry.key.get_name(), entry.key)
    else:
        file = access.extras.get("known_hosts")
        client.load_system_host_keys(file and str(Path(file).expanduser()))


class SftpFolder:
    def __init__(self, sftp: paramiko.SFTPClient, top: str) -> None:
        self._sftp = sftp
        self._top = top
        self._made = {"", "/"}

    def put(self, path: str, content: bytes) -> None:
        folder, name = posixpath.split(target := posixpath.join(self._top, path))
        self._make(folder)
        self._sftp.putfo(io.BytesIO(content), draft := posixpath.join(folder, draft_name(name)))  # it checks the size
        try:
            self._sftp.posix_rename(draft, target)
        except OSError:  # the server lacks that extension, and a plain rename does not replace a file
            self.remove(path)
            self._sftp.rename(draft, target)

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._sftp.remove(posixpath.join(self._top, path))

    def get(self, path: str, target: Path) -> None:
        self._sftp.get(posixpath.join(self._top, path), str(target))

    def files(self, path: str) -> list[Listed]:
        found = self._sftp.listdir_attr(posixpath.join(self._top, path) or ".")
        return [Listed(f.filename, f.st_size or 0, f.st_mtime or 0) for f in found if not stat.S_ISDIR(f.st_mode or 0)]

    def _make(self, folder: str) -> None:
        if folder not in self._made:
            try:
                self._sftp.stat(folder)
            except FileNotFoundError:
                self._make(posixpath.dirname(folder))
                self._sftp.mkdir(folder)
            self._made.add(folder)
