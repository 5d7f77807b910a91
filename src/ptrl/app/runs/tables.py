"""A run's tables. The large ones are written a part at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ptrl.app.runs.folder import RunFolder
from ptrl.app.runs.scoring import Rollout
from ptrl.evaluation.scores import Scores
from ptrl.reporting.document import spreadsheet_text
from ptrl.storage import replacing

FILES = ("steps.parquet", "episodes.parquet")
PRICE_DECIMALS = 12  # drops the rounding error of a difference
BILL_FILES = ("periods.parquet", "bills.csv")


@contextmanager
def parquet_writer(path: Path) -> Iterator[Callable[[pa.Table], None]]:
    """Yields a function that appends a table. The first one sets the columns."""
    with replacing(path) as draft, ExitStack() as stack:
        file = None

        def write(table: pa.Table) -> None:
            nonlocal file
            table = table.replace_schema_metadata({"format": "1"})
            file = file or stack.enter_context(pq.ParquetWriter(draft, table.schema))
            file.write_table(table)

        yield write


def write_by_policy(path: Path, tests: dict[str, dict[str, pd.DataFrame]]) -> None:
    """Tables by test and policy, as one with those two columns."""
    with parquet_writer(path) as write:
        for test, by_policy in tests.items():
            for policy, totals in by_policy.items():
                labelled = totals.assign(test=test, policy=policy)
                write(pa.Table.from_pandas(labelled, preserve_index=False))


def steps(test: str, rollout: Rollout) -> pa.Table:
    """A row for each episode and step. A battery, each device and a meter add their columns."""
    run = rollout.trajectory
    batch = rollout.batch
    at = run.episode, run.step
    columns = {
        "test": pa.repeat(test, len(run.step)),
        "policy": pa.repeat(rollout.policy, len(run.step)),
        "episode": batch.first_episode + run.episode,
        "solar_day": pa.array(batch.labels.solar_day, pa.date32(), from_pandas=True),
        "session_day": pa.array(batch.labels.session_day, pa.date32()),
        "step": run.step,
        "time": pa.array(batch.labels.time).cast(pa.timestamp("us", "UTC")),
        "generation_kw": batch.episodes.generation_kw[at],
        "import_price": batch.episodes.import_price[at],
        "export_price": batch.episodes.export_price[at],
        "remaining_kwh": run.remaining_kwh,
        "charge_kw": run.charge_kw,
        "load_kw": run.load_kw,
        "utility": run.utility,
        "payment": run.payment,
        "penalty": run.penalty,
    }
    if batch.pooled:
        columns["site"] = pa.repeat(batch.accounts[0].name, len(run.step))
    if batch.site.battery:
        columns["battery_kw"] = run.battery_kw
        columns["stored_kwh"] = run.stored_kwh
    for name in batch.site.devices:
        columns[f"{name}_kw"] = run.device_kw[name]
        columns[f"{name}_kwh"] = run.device_kwh[name]
    if run.unmet_heat_kwh is not None:
        columns["unmet_heat_kwh"] = run.unmet_heat_kwh
    if batch.site.stationary:
        columns["end_value"] = run.end_value
    if batch.metered:
        columns |= {
            "solar_kw": batch.metered.solar_kw,
            "fixed_load_kw": batch.metered.fixed_load_kw,
            "curtailed_kw": run.curtailed_kw,
            "grid_kw": run.grid_kw,
            "wear": run.wear,
            "unmet_kwh": run.unmet_kwh,
        }
    if batch.metered and batch.metered.has_carbon:
        columns["carbon_kg_per_kwh"] = batch.metered.carbon_kg_per_kwh
    if (span := batch.episodes.continuous) and span.carbon_cost_per_kwh is not None:
        columns["carbon_cost"] = run.carbon_cost
        for side in ("import_price", "export_price"):  # as the supplier bills them
            columns[side] = (columns[side] - span.carbon_cost_per_kwh[at]).round(PRICE_DECIMALS)
    return pa.table(columns)


def write_bills(folder: RunFolder, months: pd.DataFrame, scores: Scores) -> None:
    """The field test's monthly bills, and the periods that its intervals resample."""
    periods = {"field": scores.periods}
    if scores.without_battery:
        periods["without_battery"] = scores.without_battery.periods
    with folder.writing("periods.parquet"):
        write_by_policy(folder.path / "periods.parquet", periods)
    names = months["policy"].map(spreadsheet_text)
    table = pd.concat([names, months.drop(columns="policy")], axis=1)
    folder.write("bills.csv", table.to_csv(index=False).encode())
