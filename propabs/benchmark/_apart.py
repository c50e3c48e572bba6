"""Gives each fit of a user's selector a process of its own.

One fold's training users are another's test users, so a class that remembered them between fits would score far too
well. One that wrote into shared arrays, or crashed, would spoil the others' scores. A server imports the selector's
module once, never fits, and forks for each call. Where there is no safe fork, it serves one call and ends.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeVar

from propabs._errors import PropabsError
from propabs.jobs import ModelSpec

T = TypeVar("T")
_FORKS = sys.platform == "linux"


@dataclass
class _Server:
    """`shared` is the large argument that it holds from an earlier call."""

    target: str
    process: "subprocess.Popen[bytes]"
    shared: Any = None

    def stop(self) -> None:
        self.process.kill()
        self.process.communicate()


_SERVERS: list[_Server] = []  # the latest, if any


def call_apart(model: ModelSpec, function: Callable[[Any], T], shared: Any) -> T:
    """`function(shared)` in a process where `model` has never been used. The function must not raise."""
    if _SERVERS and _SERVERS[0].target != model.target:
        stop_server()
    if not _SERVERS:
        command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
        _SERVERS.append(_Server(model.target, subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)))
    server = _SERVERS[0]
    assert server.process.stdin and server.process.stdout
    try:
        _send(
            server.process.stdin, (sys.path, Path.cwd(), model, function, None if server.shared is shared else shared)
        )
        server.shared = shared
        answer, status = pickle.load(server.process.stdout)
    except (EOFError, BrokenPipeError):
        answer, status = None, server.process.wait()
    except BaseException:
        stop_server()
        raise
    if server.process.poll() is not None or not _FORKS:
        stop_server()
    if not answer:
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise PropabsError(f"Its process {how}.")
    result: T = pickle.loads(answer)
    return result


@atexit.register
def stop_server() -> None:
    while _SERVERS:
        _SERVERS.pop().stop()


def serve() -> None:
    """The server's whole life. What the selector prints goes to standard error, and it has no input."""
    requests, answers, shared = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"), None
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            sys.path[:], folder, model, function, new = pickle.load(requests)
            os.chdir(folder)
            shared = shared if new is None else new
            with suppress(PropabsError):  # the call itself will say why
                model.locate()
            _send(answers, _forked(function, shared) if _FORKS else (pickle.dumps(function(shared)), 0))


def _forked(function: Callable[[Any], Any], shared: Any) -> tuple[bytes, int]:
    """The pickled answer, which is empty if the child died, and the child's exit code."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            with os.fdopen(writing, "wb") as stream:
                stream.write(pickle.dumps(function(shared)))
            sys.stdout.flush()
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as stream:
        answer = stream.read()
    return answer, os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def _send(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()
