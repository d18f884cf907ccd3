"""Real SFTP and mail servers, and a stand-in for S3 (moto), all on loopback."""

import asyncio
import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from email import message_from_bytes, policy
from types import SimpleNamespace

import asyncssh
import s3fs
from aiosmtpd.controller import Controller
from moto.server import ThreadedMotoServer

from tests.system.servers import free_port

PASSWORD = "made-up p@ss/word"


@contextmanager
def sftp_server(root, *, can_replace=True):
    """`root` is what it serves. Without `can_replace` it refuses OpenSSH's rename that replaces a file."""
    root.mkdir(exist_ok=True)
    key, loop = asyncssh.generate_private_key("ssh-ed25519"), asyncio.new_event_loop()

    class Login(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, username, password):
            return (username, password) == ("us", PASSWORD)

    class Files(asyncssh.SFTPServer):
        def __init__(self, channel):
            super().__init__(channel, chroot=bytes(root))

        def posix_rename(self, old, new):
            if not can_replace:
                raise asyncssh.SFTPOpUnsupported("No such extension")
            return super().posix_rename(old, new)

    async def listen():
        return await asyncssh.listen("127.0.0.1", 0, server_factory=Login, server_host_keys=[key], sftp_factory=Files)

    server = loop.run_until_complete(listen())
    (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
    try:
        yield SimpleNamespace(port=server.get_port(), host_key=key.export_public_key().decode().strip(), root=root)
    finally:
        loop.call_soon_threadsafe(server.close)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@contextmanager
def s3_server(bucket):
    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    files = s3fs.S3FileSystem(key="k", secret="s", endpoint_url=f"http://127.0.0.1:{port}", use_listings_cache=False)
    files.mkdir(bucket)
    try:
        yield SimpleNamespace(port=port, files=files)
    finally:
        server.stop()


def certificate(folder):
    """A made-up certificate for 127.0.0.1, and a server's context that uses it."""
    public, key = folder / "server.crt", folder / "server.key"
    made = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=127.0.0.1"
    command = [*made.split(), "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", public]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(public, key)
    return public, context


@contextmanager
def smtp_server(folder):
    """It insists on STARTTLS, and knows no address that starts with `nobody`."""
    letters, (public, context) = [], certificate(folder)

    class Mailbox:
        async def handle_RCPT(self, server, session, envelope, address, options):
            if address.startswith("nobody"):
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, server, session, envelope):
            letters.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    server = Controller(Mailbox(), "127.0.0.1", free_port(), tls_context=context, require_starttls=True)
    server.start()
    try:
        yield SimpleNamespace(port=server.port, letters=letters, certificate=public)
    finally:
        server.stop()


@contextmanager
def stalling(port, allowed):
    """A way to the server at `port` that passes on only the first `allowed` bytes that its clients send."""
    listener = socket.create_server(("127.0.0.1", 0))
    way = SimpleNamespace(port=listener.getsockname()[1], allowed=allowed, stalled=threading.Event())

    def pass_on(source, target, is_counted):
        with suppress(OSError):
            while chunk := source.recv(2048):
                way.allowed -= len(chunk) * is_counted
                if way.allowed < 0:
                    way.stalled.set()
                else:
                    target.sendall(chunk)
            target.shutdown(socket.SHUT_RDWR)
        source.close()

    def accept():
        with suppress(OSError):
            while client := listener.accept()[0]:
                server = socket.create_connection(("127.0.0.1", port))
                for arguments in ((client, server, True), (server, client, False)):
                    threading.Thread(target=pass_on, args=arguments, daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    try:
        yield way
    finally:
        listener.shutdown(socket.SHUT_RDWR)
        listener.close()
