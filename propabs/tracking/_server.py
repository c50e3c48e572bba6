"""`propabs serve`: a model file behind MLflow's scoring server, which here refuses what it would ignore."""

import ipaddress
import socket
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import uvicorn
from mlflow.exceptions import MlflowException
from mlflow.models import Model
from mlflow.pyfunc import PyFuncModel, scoring_server

from propabs._errors import PropabsError
from propabs._progress import say
from propabs.models import load_model
from propabs.tracking._flavor import Served
from propabs.tracking._signature import DEFAULT_LENGTH, signature_of_selector

# Requests are answered one at a time, and these keep the longest to some seconds.
MOST_BYTES, MOST_ROWS, MOST_LISTED = 4_000_000, 10_000, 100_000


class _Strict:
    """All that the scoring server needs of a model."""

    def __init__(self, selector: Any) -> None:
        self.metadata = Model(signature=signature_of_selector(selector), flavors={"python_function": {}})
        self._model, self._lock = PyFuncModel(self.metadata, Served(selector)), threading.Lock()
        self._options = [each.name for each in self.metadata.get_params_schema().params]

    def predict(self, data: Any, params: Any = None) -> Any:
        given = params if isinstance(params, dict) else {}
        if unknown := [name for name in given if name not in self._options]:
            _refuse(f"{unknown[0]!r:.60} is no option. Choose from {', '.join(self._options)}.")
        if given.get("guaranteed") and "k" in given:
            _refuse("A guaranteed list has its own length. Leave out k.")
        rows = max(map(np.size, data.values()), default=0) if isinstance(data, dict) else len(data)
        k = given["k"] if isinstance(given.get("k"), int) else DEFAULT_LENGTH
        if rows > MOST_ROWS or (rows > 1 and rows * k > MOST_LISTED):
            _refuse(f"A request may have {MOST_ROWS:,} rows, and ask for {MOST_LISTED:,} pairs in all. Split it.")
        with self._lock:  # a model finishes parts of its fit on first use
            return self._model.predict(data, params)


def _refuse(message: str) -> None:
    raise MlflowException.invalid_parameter_value(message)


def _limited(app: Any) -> Any:
    """An ASGI application that keeps no more of a body than the limit, whatever its header says."""

    async def limited(scope: Any, receive: Any, send: Any) -> None:
        parts, size = list[Any](), 0
        while not parts or parts[-1].get("more_body"):
            message = await receive()
            size += len(message.get("body", b""))
            parts = [*parts, message] if size <= MOST_BYTES else [message]
        if size <= MOST_BYTES:

            async def again() -> Any:
                return parts.pop(0) if parts else await receive()

            return await app(scope, again, send)
        error = MlflowException.invalid_parameter_value(f"A request may have {MOST_BYTES:,} bytes. Split it.")
        await send({"type": "http.response.start", "status": 413, "headers": [(b"content-type", b"application/json")]})
        await send({"type": "http.response.body", "body": error.serialize_as_json().encode()})

    return limited


def serve(path: Path, host: str, port: int) -> None:
    """Until Ctrl-C."""
    selector = load_model(path)
    if not hasattr(selector, "beams_"):
        raise PropabsError(f"{path} holds a learner's state. Save its model_, and serve that.")
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise PropabsError(f"Cannot listen on {host}:{port} ({reason}). Choose another --host or --port.") from None
    with listener:
        _warm_up(selector)
        app, (address, port, *_) = _limited(scoring_server.init(_Strict(selector))), listener.getsockname()
        if not ipaddress.ip_address(address).is_loopback:
            say("warning: this server has no password, and answers anyone who can reach it.")
        place = f"[{address}]" if ":" in address else address
        print(f"Serving {path} at http://{place}:{port}/invocations. Ctrl-C ends it.", flush=True)
        uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="off", ws="none")).run([listener])


def _warm_up(selector: Any) -> None:
    """So that no client waits for the compiler, or for the rehearsal of readings."""
    if "readings" in selector.inputs_used() and not selector.context_columns_ and selector.beams_.pairs > 1:
        measured = np.full((1, selector.beams_.pairs), np.nan)
        measured[0, 0] = 1
        with warnings.catch_warnings(action="ignore"):
            selector.next_beams(np.zeros((1, 3)), 1, measured=measured)
