from dataclasses import asdict, dataclass, fields, replace

import pytest

import ptrl
from ptrl.app.config.compose import compose, defaults
from ptrl.app.config.schema import Config, SessionsFileConfig
from ptrl.app.runs.identity import counted
from ptrl.data.source import OPTIONS
from ptrl.records import record_of
from ptrl.tracking.run import flat


@pytest.fixture(scope="module")
def config():
    return compose()


def with_value(config, key, value):
    node = given = asdict(config)
    *sections, name = key.split(".")
    for section in sections:
        node = node[section]
    node[name] = value
    return record_of(Config, given)


def test_every_key_refuses_a_value_of_the_wrong_kind_by_name(config):
    """Whether or not the run would use it, as with the power of a battery of no capacity."""
    values = flat(defaults())
    assert "household.battery.max_kw" in values
    for key, default in values.items():
        text = ["abc"] if isinstance(default, int | float) else []
        for wrong in [{"a": 1}, [[1]], float("nan"), *text]:
            with pytest.raises(ptrl.InputError, match=key):
                with_value(config, key, wrong)


def test_a_flag_and_a_number_never_pass_for_each_other(config):
    for key, wrong in [("overwrite", 1), ("seed", True), ("household.solar_scale", False)]:
        with pytest.raises(ptrl.InputError, match=key):
            with_value(config, key, wrong)


def test_every_option_of_a_file_is_a_config_key():
    keys = {field.name for field in fields(SessionsFileConfig)}
    assert {"path", *(option.name for option in OPTIONS)} == keys
    assert keys == set(defaults()["data"]["sessions"])


def test_a_later_key_counts_in_an_identity_only_away_from_its_default(config, monkeypatch):
    @dataclass(frozen=True)
    class LaterMarkov:
        order: int = 1

    monkeypatch.setattr(ptrl, "Markov", LaterMarkov, raising=False)
    default, other = (replace(config, dg=config.dg | {"order": order}) for order in (1, 2))
    assert counted(default, "dg") == counted(config, "dg") != counted(other, "dg")


def test_plus_takes_a_list_of_columns():
    assert compose(["data.load.plus=[peak,2]"]).data.load.plus == ["peak", "2"]


@pytest.mark.parametrize("override", ["agent=null", "dg=1", "household=true", "tariff=flat,null"])
def test_a_group_needs_the_name_of_a_choice(override):
    with pytest.raises(ptrl.InputError, match=f"{override.partition('=')[0]} must name a choice"):
        compose([override])


def test_a_section_that_is_also_a_group_takes_a_mapping():
    assert compose(["household={fleet:true,charging_limit_kw:null}"]).household.fleet
