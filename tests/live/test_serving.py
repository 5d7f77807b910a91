"""MLflow's own handling of a request, without a socket."""

import json

import pytest
from live.homes import home, saved
from mlflow import pyfunc
from mlflow.exceptions import MlflowException
from mlflow.pyfunc import scoring_server

import ptrl

READINGS = {"time": "2026-06-01T10:00:00-07:00", "generation_kw": 4, "load_kw": None}
JOB = {"id": 7, "deadline": "2026-06-01T17:00:00-07:00", "remaining_kwh": 12.5}
STATE = READINGS | {"battery_kwh": 5, "jobs": [JOB], "plan_hours": 2}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    saved(folder := tmp_path_factory.mktemp("policy"), home(), ptrl.OnArrival())
    return folder


def post(folder, body):
    model = pyfunc.load_model(str(folder))
    reply = scoring_server.invocations(json.dumps(body), "application/json", model, None)
    return json.loads(reply.response)["predictions"]


@pytest.mark.parametrize("form", ["inputs", "instances", "dataframe_records"])
def test_every_form_of_request_gets_the_same_answers(folder, form):
    policy = ptrl.load_policy(folder)
    first = STATE | {"memory": policy.decide(STATE)["memory"]}
    for states in [first], [first, first | {"generation_kw": 0.5}]:
        assert post(folder, {form: states}) == [policy.decide(state) for state in states]


def test_one_state_needs_no_list(folder):
    assert post(folder, {"inputs": STATE}) == [ptrl.load_policy(folder).decide(STATE)]


def test_an_error_is_its_cause_alone(folder):
    with pytest.raises(MlflowException) as refusal:
        post(folder, {"inputs": [STATE | {"generation_kw": 3600}]})
    message = json.loads(refusal.value.serialize_as_json())["message"]
    assert message.startswith("generation_kw is 3600") and len(message) < 120
    assert refusal.value.get_http_status_code() == 400
