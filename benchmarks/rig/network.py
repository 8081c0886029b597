"""Hosts as network namespaces: one for Redis, and one for each worker, with a cable to Redis's.

Each cable is made inside those namespaces and none has a default route, so no packet can leave
them, and the machine's own namespace gets no device, address, route or rule.
"""

import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

from support.command import until
from support.service import RedisServer

PORT = 6379
# Each direction has the rules that drop its packets. They stand at Redis's end of the cable, so
# the worker gets no error from its own kernel, only silence.
_REQUESTS, _REPLIES = "incoming iifname", "outgoing oifname"
DIRECTIONS = {"requests": [_REQUESTS], "replies": [_REPLIES], "both": [_REQUESTS, _REPLIES]}
_CHAINS = """\
add table inet cuts
add chain inet cuts incoming { type filter hook input priority 0; }
add chain inet cuts outgoing { type filter hook output priority 0; }
"""


def _run(*command, input=None):
    result = subprocess.run(command, input=input, capture_output=True, text=True, timeout=60)
    if result.returncode:
        raise OSError(f"`{' '.join(command)}` failed: {result.stderr.strip()}")
    return result.stdout


@contextmanager
def _namespace(role):
    name = f"presorted-chaos-{role}-{secrets.token_hex(4)}"
    _run("ip", "netns", "add", name)
    try:
        _run("ip", "-netns", name, "link", "set", "lo", "up")
        yield name
    finally:
        _run("ip", "netns", "delete", name)


def why_not_here():
    """Return the reason that this user cannot make hosts on this machine, or None."""
    if os.geteuid() != 0:
        return "it needs root, to make network namespaces"
    if not (shutil.which("ip") and shutil.which("nft")):
        return "it needs `ip` and `nft`; install iproute2 and nftables"
    try:
        with _namespace("trial"):
            return None
    except OSError as error:
        return str(error)


class Network:
    """Workers' hosts are numbered from 0."""

    def __init__(self, hub, hosts):
        self._hub, self._hosts = hub, hosts
        for number, host in enumerate(hosts):
            cable = self._cable(number)
            peer = "peer", "name", cable, "netns", host
            _run("ip", "-netns", hub, "link", "add", cable, "type", "veth", *peer)
            for namespace, end in ((hub, 1), (host, 2)):
                address = f"{self._address(number, end)}/30"
                _run("ip", "-netns", namespace, "address", "add", address, "dev", cable)
                _run("ip", "-netns", namespace, "link", "set", cable, "up")
        self._nft(_CHAINS)

    @staticmethod
    def _cable(number):
        return f"cable{number}"

    @staticmethod
    def _address(number, end):
        return f"10.77.{number}.{end}"

    def _nft(self, script):
        _run(*self.on_redis_host, "nft", "--file", "-", input=script)

    @property
    def on_redis_host(self):
        return "ip", "netns", "exec", self._hub

    def on_host(self, number):
        """Return the prefix that runs a command on this worker's host."""
        return "ip", "netns", "exec", self._hosts[number]

    def redis_url(self, number):
        """Return the address at which this worker's host reaches Redis."""
        return f"redis://{self._address(number, 1)}:{PORT}/0"

    def cut(self, number, direction):
        rule = f'"{self._cable(number)}" meta l4proto tcp counter drop\n'
        self._nft("".join(f"add rule inet cuts {way} {rule}" for way in DIRECTIONS[direction]))

    def heal(self):
        """End the cut, and return how many packets it dropped."""
        listing = json.loads(_run(*self.on_redis_host, "nft", "--json", "list", "ruleset"))
        self._nft("flush table inet cuts\n")
        rules = [each["rule"] for each in listing["nftables"] if "rule" in each]
        terms = [term for rule in rules for term in rule["expr"]]
        return sum(term["counter"]["packets"] for term in terms if "counter" in term)


@contextmanager
def network(workers):
    with ExitStack() as stack:
        hub = stack.enter_context(_namespace("redis"))
        yield Network(hub, [stack.enter_context(_namespace("worker")) for _ in range(workers)])


class RedisOnHost(RedisServer):
    """Workers reach this server by TCP on its own host, and clients by its Unix socket."""

    def __init__(self, network):
        self._prefix = network.on_redis_host
        super().__init__("embedded", "--port", str(PORT), "--protected-mode", "no")

    def start(self):
        self.process = subprocess.Popen([*self._prefix, *self._command], stdout=subprocess.DEVNULL)
        until(self._answers)
