"""Here `store` is Valkey, Redis and a three-shard cluster in turn."""

import pytest

from tests.support.redis import FLAVOURS


@pytest.fixture(params=[*FLAVOURS, "cluster"])
def backend(request):
    return request.getfixturevalue(f"{request.param}_backend")


@pytest.fixture
def store(backend):
    with backend.open() as opened:
        yield opened


@pytest.fixture
def around_script(store, monkeypatch):
    """`around_script(name, act)` calls `act(send)` in place of the next run of that script."""

    def arrange(name, act):
        run, pending = store.server.run, [act]

        def intercepted(script, *arguments):
            if script == name and pending:
                return pending.pop()(lambda: run(script, *arguments))
            return run(script, *arguments)

        monkeypatch.setattr(store.server, "run", intercepted)
        return pending

    return arrange


@pytest.fixture
def before_script(around_script):
    """`before_script(name, act)` calls `act()` just before the next run of that script."""

    def arrange(name, act):
        def after_it(send):
            act()
            return send()

        return around_script(name, after_it)

    return arrange


@pytest.fixture
def overtake_commit(backend, around_script):
    """`overtake_commit(act)` calls `act()` before the next commit, which must then be rejected for
    its entity state and change nothing."""

    def arrange(act):
        def overtaken(send):
            act()
            before, outcome = backend.contents(), send()
            assert (outcome, backend.contents()) == ([b"changed"], before)
            return outcome

        return around_script("commit", overtaken)

    return arrange
