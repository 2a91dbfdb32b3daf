"""The forms of a store's URL."""

import pytest

from bootstream import UsageError
from bootstream.store.address import Address


@pytest.mark.parametrize(
    ("url", "hosts", "options"),
    [
        ("redis://", [("localhost", 6379)], {"ssl": False}),
        ("redis://[::1]:7000/3", [("::1", 7000)], {"ssl": False, "db": 3}),
        (
            "rediss://me:s3cret%2F@s3cret@one?socket_timeout=2",
            [("one", 6379)],
            {"ssl": True, "username": "me", "password": "s3cret/@s3cret", "socket_timeout": 2},
        ),
        ("redis+cluster://one:1,two/0", [("one", 1), ("two", 6379)], {"ssl": False}),
        (
            "redis+sentinel://one,two:2/sums/4?sentinel_password=s3cret",
            [("one", 26379), ("two", 2)],
            {"ssl": False, "db": 4, "sentinel_password": "s3cret"},
        ),
        (
            "unix:///home/me@work/a%20b.sock?password=s3cret",
            [],
            {"unix_socket_path": "/home/me@work/a b.sock", "password": "s3cret"},
        ),
    ],
)
def test_a_url_is_read_and_shown_without_its_secrets(url, hosts, options):
    address = Address.parse(url)
    assert (address.hosts, address.options) == (hosts, options)
    assert "s3cret" not in repr(address)


@pytest.mark.parametrize(
    "url",
    [
        "http://:s3cret@one",
        "one:6379",
        "redis://:s3cret",
        "redis://:1234/s3cret@one",
        "redis://:1234?s3cret@one",
        "redis://:s3cret#1@one",
        "redis://one?password=a@s3cret",
        "redis://one?password=a&s3cret=b",
        "redis://one/zero",
        "redis://one:99999",
        "redis://one,two",
        "redis://one?socket_timeout=s3cret",
        "redis://one?decode_responses=true",
        "redis://one?ssl_ca_certs=ca.pem",
        "redis+cluster://one/1",
        "redis+cluster://one?db=1",
        "redis+sentinel://:s3cret@one",
        "unix+cluster:///socket",
        "unix://relative.sock",
    ],
)
def test_a_url_that_could_be_misread_is_rejected_and_not_quoted(url):
    with pytest.raises(UsageError, match="the redis URL") as error:
        Address.parse(url)
    assert "s3cret" not in str(error.value)
