"""The script that makes the field test's table, on small look-alikes of the publishers' files."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"
HALF_HOURS = [f"{hour}:{minute:02}" for hour in range(24) for minute in (0, 30)]
AUSGRID = "Customer,Generator Capacity,Postcode,Consumption Category,date," + ",".join(
    [*HALF_HOURS[1:], "0:00"]
)
FILES = {
    "homes.csv": [
        "site,split,shift_hours,load_kwh,solar_kwh,solar_scale",
        "sydney_5,train,0,36,12,2.0",
        "sydney_6,test,0,23,23,3.0",
        "america_1,test,-2,6,1,4.0",
    ],
    "drivers.csv": [
        "driver,first_arrival,sessions",
        "1,2019-02-03 18:00,1",
        "2,2019-01-02 17:00,2",
    ],
    "ausgrid/first.csv": [
        "A title" + "," * 52,
        AUSGRID,
        *(
            f"5,1.5,2000,{kind},2-Jul-10" + f",{kwh}" * 48
            for kind, kwh in (("GC", 0.5), ("CL", 0.25), ("GG", 0.25))
        ),
    ],
    "ausgrid/third.csv": [
        "A title" + "," * 53,
        f"{AUSGRID},Row Quality",
        *(f"6,1.5,2000,{kind},7/10/2012" + ",0.5" * 48 + "," for kind in ("GC", "GG")),
    ],
    "ausgrid/monthly.csv": ["Customer ID,Consumption Month,Sum", "1,1.2007,300"],
    "sundance/energy/SunDance_1007_data.csv": [
        "Date & Time,use [kW],gen [kW],Grid [kW]",
        "2015-11-01 02:00:00,3,1,2",
        "2015-11-01 01:00:00,9,0,9",
        "2015-11-01 01:00:00,2,-0.01,2",
        "2015-11-01 00:00:00,1,0,1",
    ],
    "sundance/energy/SunDance_1.csv": ["date,use,gen", "6/2/15 13:00,5,4", "6/2/15 12:00,5,4"],
    "sundance/weather/SunDance_1007.csv": ["2015,01,01,00,53,America/Denver,-9"],
    "charging.csv": [
        "session_ID;User_ID;User_type;Start_plugin;End_plugout;El_kWh",
        "1;A-1;Shared;01.01.2019 09:00;01.01.2019 10:00;1",
        "2;A-1;Private;02.01.2019 17:00;03.01.2019 07:00;9,5",
        "3;B-1;Private;03.02.2019 18:00;04.02.2019 07:00;4",
        "4;A-1;Private;05.02.2019 17:00;06.02.2019 07:00;3",
        "5;A-1;Private;07.02.2019 17:00;NA;3",
    ],
}


@pytest.fixture
def make(tmp_path, monkeypatch):
    for name, lines in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("\n".join(lines))
    monkeypatch.chdir(tmp_path)
    main = runpy.run_path(str(SCRIPTS / "field_test_table.py"))["main"]
    main.__globals__.update(HOMES=Path("homes.csv"), DRIVERS=Path("drivers.csv"))
    return lambda: main(
        ["--ausgrid=ausgrid", "--sundance=sundance", "--charging=charging.csv", "out"]
    )


def test_each_publishers_layout_becomes_kw_in_utc(make, capsys):
    make()
    assert capsys.readouterr().err == ""
    winter = pd.read_csv("out/homes/sydney_5.csv.gz")
    assert winter.iloc[0].tolist() == ["2010-07-01T14:00Z", 1.5, 0.5]
    assert len(pd.read_csv("out/homes/sydney_6.csv.gz")) == 46  # the clocks go forward
    assert pd.read_csv("out/homes/america_1.csv.gz").to_numpy().tolist() == [
        ["2015-11-01T02:00Z", 1, 0],
        ["2015-11-01T03:00Z", 2, 0],
        ["2015-11-01T04:00Z", 3, 1],
    ]
    sessions = pd.read_csv("out/drivers.csv")
    assert sessions[["driver", "energy_kwh"]].to_numpy().tolist() == [[1, 4], [2, 9.5], [2, 3]]
    table = pd.read_csv("out/homes.csv", index_col="site")
    assert table["household.battery.capacity_kwh"].to_dict() == {
        "sydney_5": 13.5,
        "america_1": 10,
        "sydney_6": 13.5,
    }
    assert table["data.sessions.select"].tolist() == ["driver=1", "driver=2", "driver=2"]


def test_a_missing_home_is_named_and_nothing_is_written(make, capsys):
    Path("sundance/energy/SunDance_1007_data.csv").unlink()
    with pytest.raises(SystemExit, match="2"):
        make()
    assert "totals of america_1" in capsys.readouterr().err
    assert not Path("out").exists()


def test_the_listed_panels_give_the_years_load_and_2500_kwh():
    homes = pd.read_csv(SCRIPTS / "field_test_homes.csv")
    assert homes["split"].value_counts().to_dict() == {"train": 52, "test": 34, "validation": 18}
    needed = (homes["load_kwh"] + 2500) / homes["solar_kwh"]
    assert homes["solar_scale"].to_numpy() == pytest.approx(needed.to_numpy(), abs=0.01)
