"""Drive the example package in Home Assistant's own Python. Start it by check_home_assistant.sh."""

import asyncio
import logging
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
import urllib.request
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from homeassistant import bootstrap, config, const, core, loader
from homeassistant.components import persistent_notification
from homeassistant.helpers import recorder
from homeassistant.util import dt

EXAMPLE = Path(__file__).parents[1] / "examples/home_assistant"
CONFIGURATION = """\
homeassistant:
  time_zone: America/Los_Angeles
  packages: !include_dir_named packages
"""
UNITS = {"solar_power": "kW", "house_power": "W", "tank_temperature": "°C"}
FALLBACK = 32, 5000, 5000, "self_consumption"
# The battery must be refilled, at clearly more than the car would pay, or it may charge the car.
EXPORT_PRICE = 0.1
DEAR_NOW = [0.14] * 2 + [0.1] * 11 + [0.14] * 35
CHEAP_NOW = [0.02] + [0.9] * 47
EVENING = {"solar_power": 0, "house_power": 1500, "car_battery_level": 30, "car_plugged_in": "on"}


class Home:
    def __init__(self, hass):
        self.hass = hass

    @classmethod
    async def started(cls, folder):
        """As `hass` starts it, but with no web interface and nothing installed on the way."""
        hass = core.HomeAssistant(str(folder))
        loader.async_setup(hass)
        hass.config.skip_pip = True
        await bootstrap.async_from_config_dict(await config.async_hass_config_yaml(hass), hass)
        return cls(hass)

    async def ask(self, prices=None, export_price=EXPORT_PRICE, afresh=True, **sensors):
        """`afresh` drops the memory first, in which a device may still have minutes to wait."""
        for name, value in sensors.items():
            domain = "binary_sensor" if name == "car_plugged_in" else "sensor"
            unit = {"unit_of_measurement": UNITS[name]} if name in UNITS else {}
            self.hass.states.async_set(f"{domain}.{name}", str(value), unit)
        hour = dt.now().replace(minute=0, second=0, microsecond=0)
        entries = prices and [
            {"start": (dt.as_utc(hour) + timedelta(hours=x)).isoformat(), "import_price": price}
            | {"export_price": min(export_price, price)}
            for x, price in enumerate(prices)
        ]
        self.hass.states.async_set("sensor.electricity_prices", "known", {"prices": entries})
        await self.hass.async_block_till_done()
        if afresh:
            self.hass.states.async_set("sensor.ptrl", "unknown")
        await self.call("automation", "trigger", entity_id="automation.ptrl_decide")

    async def call(self, domain, action, **data):
        await self.hass.services.async_call(domain, action, data, blocking=True)
        await self.hass.async_block_till_done()
        while self.hass.states.is_state("script.ptrl_drive", "on"):
            await asyncio.sleep(0.1)

    def breaks(self, name):
        """Make a number raise what many integrations do: no HomeAssistantError. Gives the mend."""

        async def fail(value):
            raise ConnectionResetError(name)

        entity = self.hass.data["number"].get_entity(f"number.{name}")
        entity.async_set_native_value = fail
        return lambda: delattr(entity, "async_set_native_value")

    async def leaves_in(self, **span):
        clock = (dt.now() + timedelta(**span)).strftime("%H:%M:00")
        entity = "input_datetime.car_departure"
        await self.call("input_datetime", "set_datetime", entity_id=entity, time=clock)

    def number(self, name):
        return float(self.hass.states.get(f"number.{name}").state)

    @property
    def devices(self):
        """The amps that flow, the battery's two limits and its mode."""
        amps = self.number("charger_current") * self.hass.states.is_state("switch.charger", "on")
        limits_w = (self.number(f"battery_max_{way}_power") for way in ("discharge", "charge"))
        return amps, *limits_w, self.hass.states.get("select.battery_mode").state

    @property
    def answer(self):
        return self.hass.states.get("sensor.ptrl").attributes["answer"]

    @property
    def notice(self):
        notices = persistent_notification._async_get_or_create_notifications(self.hass)
        return " ".join(x["message"] for name, x in notices.items() if name.startswith("ptrl"))

    def check(self, fact, holds):
        print(f"{'ok    ' if holds else 'FAILED'} {fact}: {self.devices}", flush=True)
        if not holds:
            print(self.notice, self.hass.states.get("sensor.ptrl"), sep="\n", flush=True)
            os._exit(1)  # Home Assistant's threads would keep Python from exiting


async def with_a_server(home):
    await home.hass.async_start()
    await home.leaves_in(hours=12)
    await home.ask(DEAR_NOW, **EVENING, battery_level=60, tank_temperature=65)
    amps, discharge_w, _, mode = home.devices
    holds = (amps, mode) == (0, "self_consumption") and discharge_w >= 1500 and not home.notice
    home.check("In a dear hour the charger is switched off, and the battery covers the load", holds)
    holds = home.answer["warnings"] == [] and home.number("tank_power") == 0
    home.check("The tank waits too, and nothing had to be assumed", holds)
    await home.ask(DEAR_NOW, afresh=False, solar_power="unavailable", battery_level="unknown")
    holds = len(home.answer["warnings"]) == 2 and home.devices[1] >= 1500 and not home.notice
    home.check("Sensors that drop out change nothing", holds)

    await home.ask(CHEAP_NOW, solar_power=0, battery_level=5, tank_temperature=42)
    holds = home.devices[::3] == (32, "fixed_power") and home.number("battery_fixed_power") == 5
    holds = holds and home.number("tank_power") > 0 and not home.notice
    home.check("In the only cheap hour the car, the battery and the tank charge", holds)
    await home.ask(DEAR_NOW, afresh=False)
    home.check("A moment later the charger stays on, at its minimum", home.devices[0] == 6)

    mend = home.breaks("battery_max_discharge_power")
    await home.ask(DEAR_NOW, battery_level=60, tank_temperature=65)
    holds = home.devices[::3] == (0, "self_consumption") and home.number("tank_power") == 0
    holds = holds and "number.battery_max_discharge_power was set" in home.notice
    home.check("A command that raises is reported, and the others are carried out", holds)
    await home.ask(DEAR_NOW, house_power=1_500_000)
    holds = home.devices[::2] == FALLBACK[::2] and home.number("tank_power") == 3000
    home.check("So they are in the fallback after a refused state", holds)
    home.check("That shows its cause", "load_kw is 1500" in home.notice)
    mend()
    await home.ask(DEAR_NOW, house_power=1500)
    home.check("The next answer takes over again", home.devices[0] == 0 and not home.notice)

    sunny = {"solar_power": 6.5, "battery_level": 100, "car_plugged_in": "off"}
    await home.ask([0.3] * 48, -0.1, **sunny)
    holds = home.number("export_limit") == 0 and home.answer["curtailed_kw"] > 1
    home.check("Solar in kW is read as such, and not exported at a negative price", holds)
    await home.ask([0.3] * 48)
    home.check("The limit is lifted afterwards", home.number("export_limit") == 10_000)

    await home.leaves_in(minutes=2)
    await home.ask(DEAR_NOW, **EVENING | {"car_battery_level": 79.99}, battery_level=60)
    home.check("A car finishes at its charger's minimum", home.devices[0] == 6)
    while "has passed" not in str(home.answer["warnings"]):  # only the timer asks from here on
        await asyncio.sleep(1)
    await asyncio.sleep(1)
    home.check("The timer finds the car late, and charges it at full power", home.devices[0] == 32)


async def with_a_car_alone(home):
    for name in "battery_level", "tank_temperature":
        home.hass.states.async_remove(f"sensor.{name}")
    await home.leaves_in(hours=12)
    for prices, amps in (DEAR_NOW, 0), (CHEAP_NOW, 32):
        await home.ask(prices, **EVENING)
        holds = home.devices[0] == amps and not home.notice and "battery_kw" not in home.answer
        home.check(f"With no battery and no tank, the charger is set to {amps} A", holds)


def recorded(work, text):
    """How many events and states in the recorder's database hold this text."""
    query = """SELECT count(*) FROM (
        SELECT shared_data AS data FROM event_data
        UNION ALL SELECT shared_attrs FROM state_attributes
    ) WHERE instr(data, ?)"""
    with closing(sqlite3.connect(work / "home-assistant_v2.db")) as database:
        return database.execute(query, [text]).fetchone()[0]


async def main(work, policies, log):
    server = served(policies[0], log)
    home = await Home.started(work)
    await asyncio.wait_for(with_a_server(home), 400)
    await home.call("automation", "turn_off", entity_id="automation.ptrl_decide")
    memory = home.answer["memory"]
    await recorder.get_instance(home.hass).async_block_till_done()
    holds = recorded(work, "ptrl_decide") and not recorded(work, memory["policy"])
    home.check("The recorder has the calls, and none of the memory", holds)
    await home.hass.async_stop(force=True)

    home = await Home.started(work)
    await home.hass.async_start()
    await home.hass.async_block_till_done()
    home.check("Memory outlasts a restart", home.answer["memory"] == memory)
    readings = EVENING | {"battery_level": 60, "tank_temperature": 60, "car_plugged_in": "off"}
    await home.ask(afresh=False, **readings)
    await home.call("automation", "turn_on", entity_id="automation.ptrl_decide")
    holds = home.answer["memory"] != memory and not home.answer["warnings"] and not home.notice
    home.check("It is taken up again, on the saved tariff", holds)

    os.killpg(server.pid, signal.SIGSTOP)
    await home.ask()
    home.check("A server that hangs leaves self-consumption", home.devices == FALLBACK)
    os.killpg(server.pid, signal.SIGKILL)
    await home.call("switch", "turn_off", entity_id="switch.charger")
    await home.ask()
    home.check("So does one that is gone", home.devices == FALLBACK and "not answer" in home.notice)

    server = await asyncio.to_thread(served, policies[1], log)
    await with_a_car_alone(home)
    os.killpg(server.pid, signal.SIGKILL)
    await home.hass.async_stop(force=True)


def served(policy, log):
    command = "mlflow models serve --env-manager local --host 127.0.0.1 --port 5001 -m"
    server = subprocess.Popen(
        [*command.split(), policy], stdout=log, stderr=log, start_new_session=True
    )
    local = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(300):
        try:
            local.open("http://127.0.0.1:5001/ping")
        except OSError:
            time.sleep(1)
        else:
            return server
    sys.exit("MLflow's server did not start.")


if __name__ == "__main__":
    work = Path(sys.argv[1])
    shutil.copytree(EXAMPLE, work / "packages")
    (work / "configuration.yaml").write_text(CONFIGURATION)
    logging.basicConfig(filename=work / "home_assistant.log")
    print(f"Home Assistant {const.__version__}", flush=True)
    with (work / "server.log").open("w") as log:
        asyncio.run(main(work, sys.argv[2:], log))
