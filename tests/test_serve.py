"""`propabs serve`, with a real server on loopback."""

import json
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import requests
from mlflow.exceptions import MlflowException
from support import FIXTURES, background, cli_refusal

from propabs import ProPABS, SmoothProPABS
from propabs.tracking._flavor import Served


def test_it_answers_as_the_model_does_and_refuses_what_it_cannot_honour(munich, tmp_path):
    model = SmoothProPABS(bs_position=munich.bs_position, starts=1, random_state=0)
    model.fit(munich.positions[:400, :2], munich.beams[:400], munich.power[:400])
    model.calibrate(munich.positions[400:500, :2], munich.power[400:500]).save(tmp_path / "model.npz")
    places, measured = munich.positions[600:603, :2], np.full((3, 256), np.nan)
    users, measured[1, 7] = [{"x": x, "y": y} for x, y in places.tolist()], 1e-10
    read = [users[0], users[1] | {"probed": [7], "probed_power_db": [-100]}, users[2]]
    with background("-m", "propabs.cli", "serve", "model.npz", "-p", 0, cwd=tmp_path, stdout=subprocess.PIPE) as server:
        url = server.stdout.readline().split()[3].rstrip(".")
        assert url.startswith("http://127.0.0.1:")

        def post(body):
            with requests.Session() as session:
                session.trust_env = False
                return session.post(url, body, headers={"Content-Type": "application/json"}, timeout=120)

        def ask(records, **params):
            return post(json.dumps({"dataframe_records": records, "params": params}))

        assert ask(users, k=2).json()["predictions"] == model.rank_beams(places, 2).tolist()
        answer = pd.DataFrame(
            (alone := ask(read, k=2, next=True, probabilities=True, power=True)).json()["predictions"]
        )
        pairs = model.next_beams(places, 2, measured=measured)
        assert answer["beam"].tolist() == pairs.tolist()
        tables = {"probability": model.predict_proba(places, measured=measured)}
        tables["power_low_db"] = 10 * np.log10(model.predict_power(places, measured=measured, quantile=0.1))
        for name, table in tables.items():
            np.testing.assert_allclose(answer[name].tolist(), np.take_along_axis(table, pairs, axis=1), atol=1e-3)
        sets = [row["beam"] for row in ask(users, guaranteed=True).json()["predictions"]]
        assert sets == [own.tolist() for own in model.beam_sets(places)]
        with ThreadPoolExecutor(16) as pool:
            crowd = pool.map(lambda _: ask(read, k=2, next=True, probabilities=True, power=True).text, range(32))
            assert set(crowd) == {alone.text}

        for records, params, reason in (
            (users, {"top": 3}, "is no option"),
            (users, {"guaranteed": True, "k": 3}, "Leave out k"),
            (users, {"track": True, "power": True}, "pairs alone"),
            (read, {"guaranteed": True}, "calibrated without readings"),
            (users * 4000, {}, "10,000 rows"),
        ):
            refused = ask(records, **params)
            assert refused.status_code == 400 and reason in refused.json()["message"]
        assert post(iter([b" " * 10**6] * 5)).status_code == 413  # in chunks, which state no length
        server.send_signal(signal.SIGINT)
        assert server.wait(30) == 130


def test_a_model_without_powers_or_a_promise_says_so(munich):
    served, user = Served(ProPABS().fit(munich.positions[:99], munich.beams[:99])), pd.DataFrame({"x": [0], "y": [0]})
    for option, reason in (("power", "cannot answer power"), ("guaranteed", "has no guarantee")):
        with pytest.raises(MlflowException, match=reason):
            served.predict(user, {option: True})


def test_a_port_that_is_taken_is_an_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another" in cli_refusal(
            "serve", FIXTURES / "v3/smooth_readings.npz", "-p", taken.getsockname()[1]
        )
