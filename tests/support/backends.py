"""Valkey, Redis and a three-shard cluster behind one interface."""

from contextlib import closing, contextmanager
from dataclasses import dataclass

import pytest

from bootstream.store import Store
from tests.support.redis import RedisServer, contents
from tests.support.topologies import Cluster


@dataclass
class Backend:
    url: str
    servers: list[RedisServer]

    def open(self):
        for server in self.servers:
            server.client.flushall()
        return closing(Store.open(self.url))

    def keys(self, pattern="*"):
        return sorted(key.decode() for one in self.servers for key in one.client.keys(pattern))

    def contents(self):
        """Every key with its value, to show that nothing has changed."""
        clients = [server.client for server in self.servers]
        return {key: value for client in clients for key, value in contents(client).items()}

    @contextmanager
    def set_up_with(self, setting, value, servers=None):
        before = self.servers[0].client.config_get(setting)[setting]
        try:
            for server in servers or self.servers:
                server.client.config_set(setting, value)
            yield
        finally:
            for server in self.servers:
                server.client.config_set(setting, before)

    def full(self):
        return self.set_up_with("maxmemory", 1)


@pytest.fixture(scope="session")
def valkey_backend(valkey):
    return Backend(valkey.url, [valkey])


@pytest.fixture(scope="session")
def redis_backend(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), flavour="redis") as server:
        yield Backend(server.url, [server])


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as formed:
        yield formed


@pytest.fixture(scope="session")
def cluster_backend(cluster):
    return Backend(cluster.url, cluster.servers)
