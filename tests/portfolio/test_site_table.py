"""A table's cells to each site's config."""

import pytest

from ptrl import InputError
from ptrl.app.config.compose import compose
from ptrl.app.config.site_rows import RowConfigs, check_columns
from ptrl.data.site_table import SiteRow, read_site_table

CLEAN = "site,split,household.solar_scale,data.load.column\nÅs,train,1.5,007\nb,,,\n"


@pytest.fixture(scope="module")
def config():
    return compose(["experiment=portfolio", "household.car=false", "test.start=2024-03-05"])


@pytest.fixture(scope="module")
def config_of(config, tmp_path_factory):
    configs = RowConfigs(config, tmp_path_factory.getbasetemp())
    return lambda cells, split="test": configs.of(SiteRow(2, "a", split, cells))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace("1.5", "1,5").encode("cp1252"),
        ("Our homes\n\n" + CLEAN.replace(",", " , ").replace("site", "Site") + ",,,\n").encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content, config, tmp_path):
    (path := tmp_path / "sites.csv").write_bytes(content)
    first, second = read_site_table(path)
    own = RowConfigs(config, tmp_path).of(first)
    assert (first.name, first.split, second.split, second.cells) == ("Ås", "train", "test", {})
    assert (own.household.solar_scale, own.data.load.column) == (1.5, "007")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("home,split\na,test\n", "has no column `site`"),
        ("site\n", "needs 1 to"),
        ("site\na\na\n", "row 3: the site a is in row 2 too"),
        ("site,split\na,tset\n", "row 2: split must be one of"),
        ("site,split\n,test\n", "row 2: site must be a name"),
        ("site,tariff,tariff\na,flat,flat\n", "the column tariff comes twice"),
        ("site,household.solar_scale\na,1,5\n", "row 2: has 3 cells, and the header 2"),
        ("site,split,tariff\na,test\n", "row 2: has 2 cells"),
        ('site,tariff\na,"flat\nb,flat\n', "quotation mark"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(text, cause, tmp_path):
    (path := tmp_path / "sites.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_site_table(path)


def test_a_column_must_be_a_key_that_sites_may_differ_in(config):
    for column, cause in {"seed": "whole run's", "tarif": "Did you mean tariff"}.items():
        with pytest.raises(InputError, match=cause):
            check_columns(config, [column])


def test_a_cell_is_never_an_interpolation_or_code(config_of, monkeypatch):
    monkeypatch.setenv("PRICE", "0.4")
    assert config_of({"data.load.column": "${oc.env:PRICE}"}).data.load.column == "${oc.env:PRICE}"
    with pytest.raises(InputError, match="never an interpolation"):
        config_of({"tariff.import_price": "${oc.decode:${oc.env:PRICE}}"})
    for cells in ({"tariff._target_": "print"}, {"tariff.periods": "[{_target_:print}]"}):
        with pytest.raises(InputError, match="cannot name code"):
            config_of(cells)


def test_a_households_preset_keeps_the_runs_other_keys(config_of):
    household = config_of({"household": "battery"}).household
    assert (household.battery.capacity_kwh, household.car) == (13.5, False)


def test_a_tariff_files_clock_follows_the_rows_zone(config_of, tmp_path):
    zone = {"data.timezone": "Asia/Tokyo"}
    own = config_of({"tariff": "file", "tariff.path": "spot.csv", **zone}).tariff
    assert (own["timezone"], own["path"]) == ("Asia/Tokyo", str(tmp_path.parent / "spot.csv"))
    with pytest.raises(InputError, match=r"tariff\.path is missing"):
        config_of({"tariff": "file"})
    run = RowConfigs(compose(["experiment=portfolio", "tariff=file", "tariff.path=x"]), tmp_path)
    assert run.of(SiteRow(2, "a", "test", zone)).tariff["timezone"] == "Asia/Tokyo"


def test_the_runs_test_dates_leave_training_sites_whole(config_of):
    assert [config_of({}, split).test.start for split in ("test", "train")] == ["2024-03-05", None]
