"""One address in front of a real Redis, which can move, and can act as a more limited server."""

import contextlib
import threading

from tests.support.listener import Listener, connect, hang_up

MAX_ARGUMENTS = 3998
"""With the command's name. ElastiCache Serverless documents a limit of 3,999."""

# Each of these is Lua that may change `call` and `check` before a script runs.
SERVERLESS = f"""
local run = call
function call(raises, name, ...)
  assert(name ~= 'TIME', 'This Redis command is not allowed from script')
  assert(select('#', ...) < {MAX_ARGUMENTS}, 'a command in a script has too many arguments')
  return run(raises, name, ...)
end
"""
REDIS_6 = """
check = nil
local run = call
function call(raises, name, ...)
  local reply = run(raises, name, ...)
  for i = 1, name == 'XINFO' and #reply or 0, 2 do
    reply[i] = reply[i] == 'entries-added' and 'hidden' or reply[i]
  end
  return reply
end
"""
DECLARED_KEYS_ONLY = """
local run, declared = call, {}
for _, key in ipairs(KEYS) do
  declared[key] = true
end
function call(raises, name, ...)
  for i, key in ipairs({ ... }) do
    if (i == 1 or name == 'EXISTS') and not declared[key] then
      return raises and error('undeclared key') or { err = 'undeclared key' }
    end
  end
  return run(raises, name, ...)
end
"""
_PRELUDE = """
local real = redis
local call, check = function(raises, ...) return real[raises and 'call' or 'pcall'](...) end,
  real.acl_check_cmd
%s
local redis = {
  call = function(...) return call(true, ...) end,
  pcall = function(...) return call(false, ...) end,
  acl_check_cmd = check,
  error_reply = real.error_reply,
}
"""


class Relay(Listener):
    """A new connection goes to `server`. An open one stays where it is, as with a DNS name."""

    def __init__(self, server, rules="", max_arguments=MAX_ARGUMENTS):
        super().__init__()
        self.server, self.url = server, f"redis://127.0.0.1:{self.port}/0"
        self._prelude = (_PRELUDE % rules).encode() if rules else b""
        self._max_arguments = max_arguments

    def serve(self, client):
        with connect(self.server.port) as server, client.makefile("rb") as requests:
            replies = threading.Thread(target=_pump, args=[server, client], daemon=True)
            replies.start()
            with contextlib.suppress(OSError):
                while head := requests.readline():
                    request = [_argument(requests) for _ in range(int(head[1:]))]
                    server.sendall(_encoded(self._changed(request)))
            hang_up(server, client)
            replies.join()

    def _changed(self, request):
        if len(request) > self._max_arguments:
            return [b"EVAL", b"return redis.error_reply('ERR too many arguments')", b"0"]
        if self._prelude and request[0] == b"EVALSHA":  # so that the client sends the text
            return [b"EVALSHA", b"0" * 40, b"0"]
        if request[0] == b"EVAL":
            return [b"EVAL", self._prelude + request[1], *request[2:]]
        return request


def _argument(requests):
    return requests.read(int(requests.readline()[1:] or 0) + 2)[:-2]


def _encoded(request):
    return b"*%d\r\n" % len(request) + b"".join(b"$%d\r\n%b\r\n" % (len(a), a) for a in request)


def _pump(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(2**18):
            sink.sendall(data)
    hang_up(source, sink)
