"""The `policy/` folder: JSON and arrays, no pickle, with the household and the tariff inside.

Format 2 adds kinds of policy and the forecasts' past, and lets an array stand anywhere in the JSON.
"""

import hashlib
import io
import json
import logging
import zipfile
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ptrl.control.caution import Caution
from ptrl.control.estimation import DemandEstimate
from ptrl.data.files import read_json
from ptrl.errors import InputError
from ptrl.forecasting.running_mean import History
from ptrl.live.kinds import Arrays, describe, restore
from ptrl.live.plugins import NoSavedFormError
from ptrl.model.loads import Loads
from ptrl.model.site import Battery, GridConnection, Penalty, Site
from ptrl.model.types import Policy
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.episode_jobs import Charger
from ptrl.storage import write_atomically
from ptrl.tariffs.prices import Tariff, tariff_from_json, tariff_to_json

if TYPE_CHECKING:
    from ptrl.scenario.scenario import Scenario

log = logging.getLogger(__name__)

FORMAT = 2
MOST_ARRAY_BYTES = 512 * 2**20
ARRAY = "$array"  # the key of a JSON object that stands for an array
MLMODEL = "flavors:\n  python_function:\n    loader_module: ptrl\n"


@dataclass(frozen=True)
class Past:
    """What a continuous site's forecasts knew as its test began, and as its data ended."""

    origin_s: int  # the time of position 0, in seconds since 1970
    histories: dict[int, History]  # by position, rising


@dataclass(frozen=True)
class Bundle:
    """A policy, with all that it takes to turn a home's state into its observation."""

    policy: Policy  # within its caution
    kind: str
    caution: Caution
    site: Site
    charger: Charger
    tariff: Tariff | None  # None for a plug-in, whose prices then come with each state
    timezone: str
    needs_load: bool
    high_kw: np.ndarray  # by slot: the most generation seen, net of the load
    mean_kw: np.ndarray | None  # by slot, under sessions; format 1 lacks it for some kinds
    past: Past | None  # under continuous operation
    sha256: str
    estimate: DemandEstimate | None = None  # with hidden utilities; the site's loads follow it


def site_to_json(site: Site) -> dict[str, Any]:
    """Parts at their defaults are left out, so that a new part changes no earlier identity."""
    added = {"grid": _changed(site.grid), "continuous": site.continuous}
    return {name: part for name, part in added.items() if part} | {
        "step_minutes": site.step_minutes,
        "loads": _loads_to_json(site.loads),
        "penalty": {part: float(value) for part, value in asdict(site.penalty).items()},
        "charging_limit_kw": site.charging_limit_kw,
        "battery": site.battery and _changed(site.battery),
        "many_jobs": site.many_jobs,
    }


def _loads_to_json(loads: Loads) -> dict[str, Any]:
    tables = {"intercept": loads.intercept, "slope": loads.slope, "max_kw": loads.piece_kw}
    pieces = {"pieces": list(loads.pieces)} if loads.pieces else {}
    return {name: table.tolist() for name, table in tables.items()} | pieces


def _loads_from_json(loads: dict[str, Any]) -> Loads:
    intercept, slope, piece_kw = (
        np.array(loads[x], float) for x in ("intercept", "slope", "max_kw")
    )
    return Loads(intercept, slope, piece_kw, tuple(loads.get("pieces", ())))


def _changed(record: Any) -> dict[str, Any]:
    values = vars(record)
    return {x.name: values[x.name] for x in fields(record) if values[x.name] != x.default}


def _site_from_json(site: dict[str, Any]) -> Site:
    loads = _loads_from_json(site["loads"])
    battery = site["battery"] and Battery(**site["battery"])
    site = site | {"loads": loads, "penalty": Penalty(**site["penalty"]), "battery": battery}
    site["grid"] = GridConnection(**site.get("grid", {}))
    return Site(**site)


def high_kw_of(scenario: "Scenario | ContinuousScenario") -> np.ndarray:
    """By slot, the most net generation before the test: what `Caution.around` takes."""
    if not isinstance(scenario, ContinuousScenario):
        return scenario.climatology.high_kw
    timeline, site = scenario.timelines["test"], scenario.site
    record, before = timeline.records[0], slice(timeline.kept[0].argmax())
    slot = (record.times.hour * 60 + record.times.minute).to_numpy() // int(site.step_minutes)
    high_kw = np.full(site.steps_per_day, np.nan)
    np.fmax.at(high_kw, slot[before], (record.solar_kw - record.fixed_load_kw)[before])
    return np.nan_to_num(high_kw)


def save_policy(
    folder: Path,
    scenario: "Scenario | ContinuousScenario",
    policy: Policy,
    *,
    name: str,
    caution: Caution | None = None,
    needs_load: bool = False,
    estimate: DemandEstimate | None = None,
) -> None:
    """`policy` comes without its caution. A continuous scenario shows `needs_load` by itself."""
    try:
        settings, arrays = describe(policy)
    except NoSavedFormError as reason:
        log.warning("No policy/ is written for %s: %s. See docs/deciding.md.", name, reason)
        return
    document = {
        "format": FORMAT,
        "agent": name,
        "policy": settings,
        "caution": asdict(caution or Caution()),
        "site": site_to_json(scenario.site),
        "charger": asdict(scenario.charger),
        "tariff": _with_series_as_arrays(tariff_to_json(scenario.tariff)),
        "timezone": scenario.timezone,
    }
    arrays = arrays | {"high_kw": high_kw_of(scenario)}
    if isinstance(scenario, ContinuousScenario):
        document |= _continuous_parts(scenario)
    else:
        document |= {"seasons": scenario.pools["train"].days.seasons, "needs_load": needs_load}
        arrays["mean_kw"] = scenario.climatology.mean_kw
    _write(folder, document | ({"estimate": vars(estimate)} if estimate else {}), arrays)


def _with_series_as_arrays(tariff: Any) -> Any:
    """Years of spot prices are slow to read from JSON."""
    if not isinstance(tariff, dict):
        return tariff
    if tariff.get("kind") == "series":
        return {key: part if key == "kind" else np.array(part) for key, part in tariff.items()}
    return {key: _with_series_as_arrays(part) for key, part in tariff.items()}


def _continuous_parts(scenario: ContinuousScenario) -> dict[str, Any]:
    timeline = scenario.timelines["test"]
    record, (before, first) = timeline.records[0], timeline.history_before(0)
    after = History.empty(1, scenario.site.steps_per_day)
    after.record(0, record.readings()[None])
    histories = {str(first): vars(before), str(len(record.times)): vars(after)}
    return {
        "seasons": 1,
        "needs_load": bool(np.nan_to_num(record.fixed_load_kw).any()),
        "past": {"origin_s": int(record.times[0].timestamp()), "histories": histories},
    }


def _write(folder: Path, document: dict[str, Any], arrays: Arrays) -> None:
    def set_aside(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[key := f"array_{len(arrays)}"] = value
        return {ARRAY: key}

    document = json.loads(json.dumps(document, default=set_aside))
    np.savez_compressed(packed := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    document["arrays_sha256"] = hashlib.sha256(packed.getvalue()).hexdigest()
    document["sha256"] = _seal(document)
    folder.mkdir(exist_ok=True)
    write_atomically(folder / "arrays.npz", packed.getvalue())
    write_atomically(folder / "MLmodel", MLMODEL.encode())
    write_atomically(folder / "policy.json", json.dumps(document).encode())


def load_bundle(folder: Path) -> Bundle:
    """`folder` is a policy's folder, or the run's that holds it."""
    folder = folder / "policy" if (folder / "policy" / "policy.json").exists() else folder
    if not (path := folder / "policy.json").exists():
        raise InputError(f"{folder} holds no policy.json. Give the policy/ folder of a run.")
    document = read_json(path)
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise InputError(f"{path} is not a ptrl policy: it states no format.")
    if document["format"] > FORMAT:
        raise InputError(
            f"{path} has format {document['format']}, from a newer ptrl. Upgrade ptrl."
        )
    if (sha256 := document.pop("sha256", None)) != _seal(document):
        raise InputError(f"{path} is corrupt, or was edited. Copy it again, or train a new policy.")
    try:
        arrays = _read_arrays(folder / "arrays.npz", document["arrays_sha256"])
        return _bundle_of(_with_arrays(document, arrays), arrays, sha256)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder} is not a whole policy: {error!r}.") from None


def _with_arrays(value: Any, arrays: Arrays) -> Any:
    if isinstance(value, dict):
        parts = {key: _with_arrays(part, arrays) for key, part in value.items()}
        return arrays.pop(parts[ARRAY]) if ARRAY in parts else parts
    if isinstance(value, list):
        return [_with_arrays(x, arrays) if isinstance(x, dict | list) else x for x in value]
    return value


def _bundle_of(document: dict[str, Any], arrays: Arrays, sha256: str) -> Bundle:
    arrays = {name: array.astype(float) for name, array in arrays.items()}
    site = _site_from_json(document["site"] | {"seasons": document["seasons"]})
    caution = Caution(**document["caution"])
    if past := document.get("past"):
        histories = {int(position): History(**x) for position, x in past["histories"].items()}
        past = Past(past["origin_s"], histories)
    return Bundle(
        policy=caution.around(restore(document["policy"], arrays, site), arrays["high_kw"]),
        kind=document["policy"]["kind"],
        caution=caution,
        site=site,
        charger=Charger(**document["charger"]),
        tariff=document["tariff"] and tariff_from_json(document["tariff"]),
        timezone=document["timezone"],
        needs_load=document["needs_load"],
        high_kw=arrays["high_kw"],
        mean_kw=arrays.get("mean_kw", arrays.get("forecast_mean_kw")),
        past=past,
        sha256=sha256,
        estimate=DemandEstimate(**document["estimate"]) if "estimate" in document else None,
    )


def _read_arrays(path: Path, sha256: str) -> Arrays:
    fits = path.is_file() and path.stat().st_size <= MOST_ARRAY_BYTES
    if not fits or hashlib.sha256(content := path.read_bytes()).hexdigest() != sha256:
        raise InputError(f"{path} is missing, cut off or corrupt. Copy the policy's folder again.")
    with np.load(io.BytesIO(content), allow_pickle=False) as packed:
        if sum(member.file_size for member in packed.zip.infolist()) > MOST_ARRAY_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MOST_ARRAY_BYTES >> 20} MB."
            )
        return {name: packed[name] for name in packed}


def _seal(document: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
