"""Short runs of each agent, household and operation, and the figures that are kept of them.

A change that is meant to alter a result records it again, and says why in its commit:

    RECORD=1 .venv/bin/python -m pytest tests/recorded -k NAME
"""

import json
from pathlib import Path

import pandas as pd

import ptrl

QUIET = "tracking.enabled=false trainer.progress_bar=false step_minutes=60 validation.count=2"
SESSIONS = f"{QUIET} test.episodes=20 validation.episodes=20"
FLEET = f"{QUIET} household=fleet test.episodes=3 validation.episodes=3"
FIRST_FORECASTS = "forecaster=running_mean mpc.forecast_error=0.4"
WEEK = f"{QUIET} {FIRST_FORECASTS} test.start=2016-10-28 test.end=2016-11-03 validation.days=4"
YEAR = f"experiment=year {WEEK}"
PEAK = f"experiment=year_peak {WEEK}"
SAMPLE = f"operation=continuous {WEEK} test.start=2013-05-29 test.end=2013-06-03"
GARAGE = f"experiment=year_garage {WEEK} test.start=2019-11-28 test.end=2019-12-03"
GARAGE += " mpc.forecast_error=0.9"
LIMITS = (
    "household.grid.import_limit_kw=6 household.grid.export_limit_kw=2 "
    "household.battery.min_kwh=1 household.battery.wear_price=0.02"
)
TWO_WAY = (
    "household.charger.discharge_kw=3 household.charger.spare_kwh=4 "
    "household.charger.efficiency=0.9 household.charger.wear_price=0.02"
)
MINIMUM = "household.charger.min_kw=1.4"
CAUTION = "household.driver.reserve_kwh=3 household.driver.margin_minutes=60"

RULES = "no_control,procrastinate,timer,solar_timer,least_laxity,earliest_deadline"
ALONE = "test.policies=[]"
UNTESTED = f"{ALONE} test.episodes=0"
REPLAYED = f"{UNTESTED} hparams.batch_size=32 train.episodes=24"
WHOLE_EPISODES = f"{UNTESTED} agent=pathwise hparams.batch_size=8 train.episodes=32"
DUAL = f"{UNTESTED} agent=ptrl hparams.batch_size=16 hparams.episodes_per_round=8 train.episodes=24"

RUNS = {
    "car": f"{SESSIONS} agent=optimal test.policies=[mpc,mpc_20,{RULES}]",
    "car_alone": f"{SESSIONS} household=ev_only dg=independent agent=mpc test.savings=true",
    "car_cautious": f"{SESSIONS} agent=procrastinate dg=resample {ALONE} {CAUTION}",
    "logarithmic": f"{SESSIONS} household=logarithmic dg=resample agent=mpc {ALONE}",
    "minimum_power": f"{SESSIONS} {MINIMUM} dg=resample agent=mpc test.policies=[{RULES}]",
    "battery": f"{SESSIONS} household=battery dg=resample agent=mpc test.policies=[{RULES}]",
    "fleet": f"{FLEET} dg=resample agent=mpc test.policies=[mpc_arrivals,{RULES}]",
    "hidden": f"experiment=hidden_utilities {SESSIONS} hidden.sessions=2",
    "year": f"{YEAR} agent=pretrained test.policies=[mpc,{RULES}]",
    "year_peak": f"{PEAK} agent=mpc test.policies=[pretrained,timer]",
    "year_limits": f"{YEAR} {LIMITS} {TWO_WAY} agent=mpc test.policies=[pretrained,timer]",
    "year_minimum": f"{YEAR} {MINIMUM} {CAUTION} agent=pretrained test.policies=[mpc]",
    "year_loads": f"{SAMPLE} household=battery agent=mpc test.policies=[pretrained,solar_timer]",
    "garage": f"{GARAGE} agent=mpc test.policies=[pretrained,least_laxity]",
    "ptrl": f"{SESSIONS} {REPLAYED} agent=ptrl",
    "ptrl_minimum": f"{SESSIONS} {REPLAYED} agent=ptrl {MINIMUM}",
    "ptrl_paper": f"{SESSIONS} {REPLAYED} agent=ptrl_paper dg=independent",
    "sac": f"{SESSIONS} {REPLAYED} agent=sac household=battery",
    "sac_aided": f"{SESSIONS} {REPLAYED} agent=sac_aided",
    "ddpg": f"{SESSIONS} {REPLAYED} agent=ddpg",
    "ptrl_battery": f"{SESSIONS} household=battery {DUAL}",
    "ptrl_fleet": f"{FLEET} {DUAL}",
    "ptrl_year": f"{YEAR} {DUAL} hparams.updates_per_step=0.02",
    # An import that is held at the peak sits on a kink, so more updates would magnify rounding.
    "ptrl_peak": f"{PEAK} {DUAL} hparams.updates_per_step=0.003",
    "pathwise": f"{SESSIONS} {WHOLE_EPISODES}",
    "pathwise_battery": f"{SESSIONS} household=battery {WHOLE_EPISODES}",
    "pathwise_fleet": f"{FLEET} {WHOLE_EPISODES}",
    "pathwise_year": f"{YEAR} {TWO_WAY} {WHOLE_EPISODES}",
    "pathwise_garage": f"{GARAGE} {WHOLE_EPISODES}",
}


def figures_of(folder):
    """Each policy's reward, the agent's interval, the learning curve and two live answers."""
    results = json.loads(Path(folder, "results.json").read_text())
    figures = {"validation": results["validation"]["reward"]}
    for test, found in results["tests"].items():
        for name, row in found["policies"].items():
            figures[f"{test}.{name}"] = row["reward"]
        low, high = found["policies"][results["agent"]]["intervals"]["reward"]
        figures[f"{test}.interval"] = high - low
    if Path(folder, "curve.csv").exists():
        for point, reward in enumerate(pd.read_csv(Path(folder, "curve.csv"))["reward"]):
            figures[f"curve.{point}"] = reward
    for hour, answer in answers_of(folder).items():
        for key in ("charge_kw", "battery_kw", "grid_kw"):
            figures[f"decide.{hour}.{key}"] = answer.get(key) or 0.0
    return figures


def answers_of(folder):
    policy, answers = ptrl.load_policy(Path(folder, "policy")), {}
    for hour, solar_kw in ((11, 4.0), (17, 0.5)):
        state = {
            "time": f"2019-06-04T{hour}:00:00-07:00",
            "generation_kw": solar_kw,
            "load_kw": 0.8,
            "battery_kwh": 5.0,
            "peak_kw": 3.0,
            "deadline": "2019-06-04T22:00:00-07:00",
            "remaining_kwh": 25.0,
        }
        answers[hour] = policy.decide(state)
    return answers
