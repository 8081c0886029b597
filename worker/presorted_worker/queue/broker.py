"""The address of Redis: how it is found, and how redis-py and Celery each reach it."""

import hashlib
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from presorted_worker.spec.errors import BrokerError, InputError

if TYPE_CHECKING:  # redis-py takes 0.15 s to import, which help and Tab completion need not pay
    import redis

TIMEOUT = 4.0  # seconds to connect, and to answer: a frozen Redis must not block for ever
MAX_SOCKET_PATH = 100  # bytes; macOS allows 104, Linux 108

_TLS_OPTIONS = {
    "ssl_cert_reqs",
    "ssl_check_hostname",
    "ssl_ca_certs",
    "ssl_certfile",
    "ssl_keyfile",
}
_OPTIONS = {"host", "port", "path", "db", "username", "password", "connection_class"}
_DENIED = re.compile("NoPermissionError|NOPERM|ACL failure|The user executing the script")
_ACL_HINT = "; its user needs the ACL `~presorted:* +@all -@dangerous +info`"


def state_folder() -> Path:
    """Return the folder where `presorted up` keeps its server's files."""
    try:
        base = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    except RuntimeError:
        raise InputError(
            "this user has no home folder, in which `presorted up` keeps its queue; "
            "set HOME or XDG_STATE_HOME, or use a broker"
        ) from None
    return Path(base).absolute() / "presorted"


def service_socket() -> Path:
    """Return the socket of `presorted up`. It depends on no variable that cron leaves unset."""
    socket = state_folder() / "socket"
    if len(bytes(socket)) <= MAX_SOCKET_PATH:
        return socket
    return Path("/tmp") / f"presorted-{hashlib.sha256(bytes(socket)).hexdigest()[:16]}" / "socket"


def require_private(folder: Path) -> None:
    """Refuse a socket's folder that other users can open.

    Anyone who can reach the socket can submit jobs, and anyone who can replace it sees them.
    """
    info = folder.lstat()
    if not stat.S_ISDIR(info.st_mode) or info.st_uid != os.geteuid() or info.st_mode & 0o077:
        raise InputError(f"{folder} must be a folder that only you can open (chmod 700)")


class Broker:
    """A Redis URL. `str` gives it without credentials."""

    def __init__(self, url: str, *, hint: str = "") -> None:
        from redis.connection import parse_url

        self.hint = hint
        try:
            scheme, separator, rest = url.strip().partition("://")
            self.url = scheme.lower().replace("redis+socket", "unix") + separator + rest
            self._options: dict[str, Any] = parse_url(self.url)  # type: ignore[no-untyped-call]
            self._tls = self.url.startswith("rediss://")
            sound = set(self._options) <= _OPTIONS | (_TLS_OPTIONS if self._tls else set())
            # An @ after the host means that a password with a raw / ? or # was cut short.
            sound &= not re.match(r"rediss?://[^/?#]*[/?#].*@", self.url)
        except (AttributeError, TypeError, ValueError):
            sound = False
        if not sound or not self._options.keys() & {"host", "path"}:
            raise InputError(  # without the URL, which may hold a password
                "the broker must be redis://[[USER][:PASSWORD]@]HOST[:PORT][/DB], the same with "
                "rediss://, or unix:///PATH; percent-encode special characters in the password"
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Parse the URL again, from a pickle of release 1.1 or 1.2."""
        vars(self).update(vars(Broker(state["url"], hint=state["_hint"])))

    @classmethod
    def at_socket(cls, socket: Path, hint: str = "") -> "Broker":
        return cls(f"unix://{quote(bytes(socket))}", hint=hint)

    @classmethod
    def configured(cls, url: str | None) -> "Broker | None":
        """Return the broker at `url`, else the one in PRESORTED_BROKER, if there is one."""
        if url is None:
            url = os.environ.get("PRESORTED_BROKER") or None
        return None if url is None else cls(url)

    @classmethod
    def find(cls, url: str | None) -> "Broker":
        """Return the configured broker, else the server of `presorted up`."""
        if broker := cls.configured(url):
            return broker
        socket = service_socket()
        try:
            socket.stat()
            require_private(socket.parent)
        except (FileNotFoundError, NotADirectoryError):
            pass  # connecting will fail, and give the hint
        except OSError as error:
            raise BrokerError(f"cannot reach {socket}: {error.strerror}; give --broker") from None
        return cls.at_socket(socket, "; start `presorted up --root DIR`, or give --broker")

    def __str__(self) -> str:
        options = self._options
        if "path" in options:
            return f"unix://{options['path']}"
        scheme = "rediss" if self._tls else "redis"
        return f"{scheme}://{self._address()}"

    def _address(self) -> str:
        """Return HOST:PORT/DB."""
        options = self._options
        host = f"[{options['host']}]" if ":" in options["host"] else options["host"]
        return f"{host}:{options.get('port', 6379)}/{options.get('db', 0)}"

    def redact(self, text: str) -> str:
        password = self._options.get("password")
        if not password:
            return text
        for form in (password, quote(password, safe="")):
            text = re.sub(rf"(?<![\w-]){re.escape(form)}(?![\w-])", "***", text)
        return text

    def connect(self) -> "redis.Redis":
        import redis
        from redis.backoff import NoBackoff
        from redis.retry import Retry

        return redis.Redis.from_url(
            self.url,
            decode_responses=True,
            encoding_errors="replace",
            socket_timeout=TIMEOUT,
            socket_connect_timeout=TIMEOUT,
            retry=Retry(NoBackoff(), 0),
        )

    @contextmanager
    def errors(self, *others: type[Exception]) -> Iterator[None]:
        """Turn the drivers' errors into a `BrokerError` that shows no password."""
        import redis

        kinds: tuple[type[Exception], ...] = (redis.RedisError, OSError, *others)
        try:
            yield
        except kinds as error:
            cause = self.redact(" ".join(str(error).split()).rstrip("."))
            hint = _ACL_HINT if _DENIED.search(f"{type(error).__name__} {cause}") else self.hint
            raise BrokerError(f"cannot use Redis at {self}: {cause}{hint}") from None

    def celery_settings(self) -> dict[str, Any]:
        options = self._options
        user = quote(options.get("username", ""), safe="")
        password = quote(options.get("password", ""), safe="")
        login = f"{user}:{password}@" if user or password else ""
        if "path" in options:
            path = quote(options["path"])
            url = f"redis+socket://{login}{path}?virtual_host={options.get('db', 0)}"
        else:
            url = f"redis://{login}{self._address()}"
        # Left to itself, kombu does not check the server's certificate.
        tls = {"ssl_cert_reqs": "required"} | {k: options[k] for k in _TLS_OPTIONS & options.keys()}
        return {
            "broker_read_url": url,  # unlike broker_url, these do not yield to CELERY_BROKER_URL
            "broker_write_url": url,
            "broker_use_ssl": tls if self._tls else False,
        }
