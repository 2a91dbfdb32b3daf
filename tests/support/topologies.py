"""Real Redis Cluster, Sentinel and a pair behind one address, on loopback."""

import socket
import subprocess
from contextlib import ExitStack, suppress
from itertools import pairwise

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.support.programs import require_program
from tests.support.redis import RedisServer
from tests.support.relay import Relay
from tests.support.waiting import free_port, wait_for

SLOTS = 16384
_BUS_OFFSET = 10_000  # from a node's port to that of its cluster bus; Redis 6.2 has no other choice
# A replica starts to copy at once.
_PROMPT_SYNC = ("--repl-diskless-sync-delay", "0")


def make_certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    folder.mkdir(parents=True, exist_ok=True)
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = [require_program("openssl"), "req", "-x509", "-nodes", "-subj", "/CN=test"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


def guarded_server(folder, *options, password=None, tls=None, flavour="valkey", port=None):
    """A `RedisServer` that wants a password, or TLS with `tls` as both sides' certificate."""
    server = RedisServer(folder, flavour="redis" if tls else flavour, port=port)
    reach = {"password": password}
    if password:
        options += ("--requirepass", password, "--masterauth", password)
    if tls:
        certificate, key = map(str, tls)
        options += ("--port", "0", "--tls-port", str(server.port), "--tls-key-file", key)
        options += ("--tls-cert-file", certificate, "--tls-ca-cert-file", certificate)
        options += ("--tls-replication", "yes", "--tls-cluster", "yes")
        reach |= {"ssl": True, "ssl_ca_certs": certificate}
        reach |= {"ssl_certfile": certificate, "ssl_keyfile": key}
    server.options = options
    server.client = redis.Redis("127.0.0.1", server.port, retry=Retry(NoBackoff(), 0), **reach)
    return server


def wait_for_replica(primary, replica):
    """Until the replica has all that the primary has now."""
    offset = primary.client.info("replication")["master_repl_offset"]

    def caught_up():
        found = replica.client.info("replication")
        return found.get("master_link_status") == "up" and found["slave_repl_offset"] >= offset

    wait_for(caught_up, "the replica to catch up")


class Cluster(ExitStack):
    """`servers` are its primaries. `guards` are those of `guarded_server`."""

    def __init__(self, folder, shards=3, **guards):
        super().__init__()
        self._folder, self._shards, self._guards = folder, shards, guards
        self.servers = []

    def __enter__(self):
        with ExitStack() as unless_it_forms:
            unless_it_forms.callback(self.close)
            self.servers = [self._node(f"shard-{n}") for n in range(self._shards)]
            edges = [SLOTS * n // self._shards for n in range(self._shards + 1)]
            for epoch, (server, slots) in enumerate(
                zip(self.servers, pairwise(edges), strict=True)
            ):
                _cluster(server, "SET-CONFIG-EPOCH", epoch + 1)
                _cluster(server, "ADDSLOTS", *range(*slots))
            for server in self.servers:
                self._introduce(server)
            wait_for(lambda: all(map(_is_ready, self.servers)), "the cluster to form")
            unless_it_forms.pop_all()
        self.hosts = ",".join(f"127.0.0.1:{server.port}" for server in self.servers)
        self.url = f"redis+cluster://{self.hosts}"
        return self

    def _node(self, name):
        port, options = _port_with_a_free_bus(), ("--cluster-enabled", "yes", *_PROMPT_SYNC)
        server = guarded_server(self._folder / name, *options, port=port, **self._guards)
        return self.enter_context(server)

    def _introduce(self, server):
        for other in self.servers:
            if other is not server:
                _cluster(other, "MEET", "127.0.0.1", server.port)

    def holder(self, key):
        """The primary that holds a key's slot."""
        slot = _cluster(self.servers[0], "KEYSLOT", key)
        for first, last, (_, port, *_), *_ in _cluster(self.servers[0], "SLOTS"):
            if first <= slot <= last:
                return next(server for server in self.servers if server.port == port)
        raise AssertionError("the slot has no primary")

    def move_slot(self, key, halfway):
        """Move a key's slot to another shard, and call `halfway` with half of its keys moved."""
        source = self.holder(key)
        target = next(server for server in self.servers if server is not source)
        slot, target_id = _cluster(source, "KEYSLOT", key), _cluster(target, "MYID")
        _cluster(target, "SETSLOT", slot, "IMPORTING", _cluster(source, "MYID"))
        _cluster(source, "SETSLOT", slot, "MIGRATING", target_id)
        source.client.migrate("127.0.0.1", target.port, _keys_in(source, slot)[::2], 0, 30_000)
        halfway()
        source.client.migrate("127.0.0.1", target.port, _keys_in(source, slot), 0, 30_000)
        for server in sorted(self.servers, key=lambda server: server is not target):
            _cluster(server, "SETSLOT", slot, "NODE", target_id)

    def fail_over(self, key):
        """Give a key's primary a replica, kill the primary, and promote the replica."""
        primary, replica = self.holder(key), self._node("replica")
        self._introduce(replica)
        known = f"cluster_slots_assigned:{SLOTS}".encode()
        wait_for(lambda: known in _cluster(replica, "INFO"), "the replica to join")
        _cluster(replica, "REPLICATE", _cluster(primary, "MYID"))
        wait_for_replica(primary, replica)
        primary.kill()
        self.servers = [*(server for server in self.servers if server is not primary), replica]
        _cluster(replica, "FAILOVER", "TAKEOVER")
        wait_for(lambda: _is_ready(replica), "the replica to take over")


def _port_with_a_free_bus():
    while True:
        port = free_port()
        with suppress(OSError, OverflowError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port + _BUS_OFFSET))
            return port


def _cluster(server, *arguments):
    return server.client.execute_command("CLUSTER", *arguments)


def _keys_in(server, slot):
    return _cluster(server, "GETKEYSINSLOT", slot, 100_000)


def _is_ready(server):
    return b"cluster_state:ok" in _cluster(server, "INFO")


class OneAddress(ExitStack):
    """A primary, `old`, and its replica, `new`, behind one address, as in a managed service."""

    def __init__(self, folder, flavour="valkey"):
        super().__init__()
        self.old = RedisServer(folder / "old", *_PROMPT_SYNC, flavour=flavour)
        follow = ("--replicaof", "127.0.0.1", str(self.old.port), *_PROMPT_SYNC)
        self.new = RedisServer(folder / "new", *follow, flavour=flavour)

    def __enter__(self):
        with ExitStack() as unless_it_forms:
            unless_it_forms.callback(self.close)
            self.enter_context(self.old)
            self.enter_context(self.new)
            self.relay = self.enter_context(Relay(self.old))
            unless_it_forms.pop_all()
        self.url = self.relay.url
        return self

    def promote(self):
        """The replica catches up and becomes a primary. It gets none of the later writes."""
        wait_for_replica(self.old, self.new)
        self.new.client.replicaof("NO", "ONE")

    def demote(self, replicating=True):
        """Move the address, and make the old primary a replica, with or without a working link."""
        self.relay.server = self.new
        if not replicating:
            self.old.client.config_set("masterauth", "not right")
            self.old.client.config_set("masteruser", "nobody")
        self.old.client.replicaof("127.0.0.1", self.new.port)

    def switch(self, replicating=True):
        self.promote()
        self.demote(replicating)


class Sentinel(ExitStack):
    """A primary, its replica and one sentinel, which knows them as `service`."""

    service = "sums"

    def __init__(self, folder, password, sentinel_password, tls=None):
        super().__init__()
        self._folder, self._tls = folder, tls
        self._password, self._sentinel_password = password, sentinel_password

    def __enter__(self):
        guards = {"password": self._password, "tls": self._tls, "flavour": "redis"}
        with ExitStack() as unless_it_forms:
            unless_it_forms.callback(self.close)
            self.primary = guarded_server(self._folder / "primary", *_PROMPT_SYNC, **guards)
            follow = ("--replicaof", "127.0.0.1", str(self.primary.port))
            self.replica = guarded_server(self._folder / "replica", *follow, **guards)
            self.enter_context(self.primary)
            self.enter_context(self.replica)
            wait_for_replica(self.primary, self.replica)
            self.sentinel = self.enter_context(self._sentinel())
            wait_for(self._knows_the_replica, "the sentinel to find the replica")
            unless_it_forms.pop_all()
        return self

    def _sentinel(self):
        folder, password = self._folder / "sentinel", self._sentinel_password
        server = guarded_server(folder, "--sentinel", password=password, tls=self._tls)
        folder.mkdir(parents=True)
        server.flavour, server.settings_file = "redis", folder / "sentinel.conf"
        server.settings_file.write_text(
            f"sentinel monitor {self.service} 127.0.0.1 {self.primary.port} 1\n"
            f'sentinel auth-pass {self.service} "{self._password}"\n'
        )
        return server

    def _knows_the_replica(self):
        replicas = self.sentinel.client.sentinel_slaves(self.service)
        return replicas and replicas[0]["flags"] == "slave" and replicas[0]["runid"]

    def freeze_replica(self):
        """From now on the replica falls behind: the primary no longer lets it in."""
        self.replica.client.config_set("masterauth", "no longer right")
        self.primary.client.client_kill_filter(_type="replica")

    def fail_over(self):
        """Kill the primary, and wait until the sentinel has noticed and promoted the replica."""
        self.primary.kill()
        client = self.sentinel.client
        client.sentinel_set(self.service, "down-after-milliseconds", 1200)
        client.sentinel_set(self.service, "failover-timeout", 2000)

        def promoted():
            with suppress(redis.ConnectionError):
                found = client.sentinel_masters()[self.service]
                return found["port"] == self.replica.port and found["flags"] == "master"

        wait_for(promoted, "the replica to be promoted")
