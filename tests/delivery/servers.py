"""Real SFTP, S3 and mail servers on the loopback address, and a line to them that can be cut."""

import asyncio
import email
import email.policy
import logging
import socket
import ssl
import threading
from contextlib import suppress
from functools import partial

USER, PASSWORD = "indices", "correct-horse-battery"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


class Sftp:
    """asyncssh's server, which shares no code with our client. Clients see `root` as /."""

    def __init__(self, root):
        import asyncssh

        (root / "in").mkdir(parents=True)
        self.root, self.port = root, free_port()
        self.key, self.client_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
        self.passwords_seen = []
        self._connections = []
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def start(self):
        import asyncssh

        own = self

        class Login(asyncssh.SSHServer):
            def connection_made(self, connection):
                own._connections.append(connection)

            def password_auth_supported(self):
                return True

            def validate_password(self, user, password):
                own.passwords_seen.append(password)
                return (user, password) == (USER, PASSWORD)

        async def listen():
            return await asyncssh.listen(
                "127.0.0.1",
                self.port,
                server_factory=Login,
                server_host_keys=[self.key],
                authorized_client_keys=asyncssh.import_authorized_keys(self.client_key.export_public_key().decode()),
                sftp_factory=partial(asyncssh.SFTPServer, chroot=bytes(self.root)),
                gss_host=None,
            )

        self._server = asyncio.run_coroutine_threadsafe(listen(), self._loop).result()
        return self

    def stop(self):
        async def close():
            self._server.close()
            for connection in self._connections:
                connection.abort()
            await self._server.wait_closed()

        asyncio.run_coroutine_threadsafe(close(), self._loop).result()

    def settings(self, port=None, path="/in"):
        url = f"sftp://{USER}@127.0.0.1:{port or self.port}{path}"
        return f'url = "{url}"\npassword_env = "SECRET"\nhost_key = "{self.key.get_fingerprint()}"\n'

    def files(self):
        return {path.name: path.read_bytes() for path in (self.root / "in").glob("[!.]*")}


class S3:
    """moto's server, with its check of signatures switched on."""

    def __init__(self):
        self.port = free_port()
        self.access_key = self.secret = None

    def _client(self, service):
        import boto3

        keys = {"aws_access_key_id": self.access_key or "setup", "aws_secret_access_key": self.secret or "setup"}
        return boto3.client(service, endpoint_url=f"http://127.0.0.1:{self.port}", region_name="us-east-1", **keys)

    def start(self):
        from moto import settings
        from moto.moto_api._internal import moto_api_backend
        from moto.server import ThreadedMotoServer

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self._server.start()
        if self.secret is None:
            settings.INITIAL_NO_AUTH_ACTION_COUNT = float("inf")
            moto_api_backend.reset()
            iam = self._client("iam")
            iam.create_user(UserName=USER)
            policy = '{"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "s3:*", "Resource": "*"}]}'
            iam.put_user_policy(UserName=USER, PolicyName="all", PolicyDocument=policy)
            key = iam.create_access_key(UserName=USER)["AccessKey"]
            self._client("s3").create_bucket(Bucket="client")
            self.access_key, self.secret = key["AccessKeyId"], key["SecretAccessKey"]
            settings.INITIAL_NO_AUTH_ACTION_COUNT = 0
        return self

    def stop(self):
        self._server.stop()
        self._server._server.server_close()

    def settings(self, port=None, path="/in"):
        keys = 'access_key_env = "ACCESS_KEY"\nsecret_key_env = "SECRET"\nregion = "us-east-1"\n'
        return f'url = "s3://client{path}"\nendpoint_url = "http://127.0.0.1:{port or self.port}"\n{keys}'

    def put(self, key, content):
        self._client("s3").put_object(Bucket="client", Key=key, Body=content)

    def files(self):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        keys = s3_backends[DEFAULT_ACCOUNT_ID]["global"].buckets["client"].keys
        return {name.removeprefix("in/"): keys[name].value for name in keys}


class Mail:
    """aiosmtpd, which wants STARTTLS and a login. Its certificate's issuer is written to `issuer`."""

    def __init__(self, issuer):
        import trustme

        authority = trustme.CA()
        authority.cert_pem.write_to_path(issuer)
        self._tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert("127.0.0.1").configure_cert(self._tls)
        self.port, self.mails = free_port(), []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def start(self):
        from aiosmtpd.controller import Controller
        from aiosmtpd.smtp import AuthResult

        def check(server, session, envelope, mechanism, given):
            return AuthResult(
                success=(given.login.decode(), given.password.decode()) == (USER, PASSWORD), handled=False
            )

        options = {"tls_context": self._tls, "require_starttls": True, "authenticator": check, "auth_required": True}
        self._server = Controller(
            self, "127.0.0.1", self.port, server_hostname="mail.test", ready_timeout=30, **options
        )
        self._server.start()
        return self

    def stop(self):
        self._server.stop(no_assert=True)

    def settings(self, port=None, to="desk@example.com"):
        login = f'user = "{USER}"\npassword_env = "SECRET"\nsender = "agent@example.com"\n'
        return f'url = "mailto:{to}"\n[mail]\nhost = "127.0.0.1"\nport = {port or self.port}\n{login}'

    def files(self):
        attached = [part for mail in self.mails for part in mail.iter_attachments()]
        files = {part.get_filename(): part.get_payload(decode=True) for part in attached}
        assert len(files) == len(attached), "a file has come twice"
        return files


class Line:
    """Passes connections on to a port. Each of the first `cuts` is cut once it has sent `after` bytes."""

    def __init__(self, port, after, cuts):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self.after, self.cuts = self._listener.getsockname()[1], after, cuts
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", port))
                for source, sink in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=(source, sink, source is near), daemon=True).start()

    def _pass_on(self, source, sink, is_upload):
        sent = 0
        with suppress(OSError):
            while chunk := source.recv(4096):
                sent += len(chunk)
                if is_upload and self.cuts and sent > self.after:
                    self.cuts -= 1
                    break
                sink.sendall(chunk)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        source.close()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
