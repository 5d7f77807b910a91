"""`tariff.currency` labels money, and changes no figure."""

import pytest
from portfolio.homes import BACKTEST, as_overrides, results_in, write_home

import ptrl

RULE = "agent=on_arrival", "test.policies=[]"


def test_the_label_reaches_the_table_and_every_figure(command, tmp_path, monkeypatch):
    labels = []

    def axis_labels(figure):
        labels.append(" ".join(x.get_xlabel() + x.get_ylabel() for x in figure.axes))
        return b""

    monkeypatch.setattr("ptrl.app.runs.job.png", axis_labels)
    home = as_overrides(tmp_path, write_home(tmp_path, "a", days=2))
    run = command(*BACKTEST, *RULE, *home, "tariff.currency=NOK", "output_dir=out")
    assert "Bill (NOK)" in run.stdout and results_in("out")["currency"] == "NOK"
    assert len(labels) >= 3 and sum("NOK" in text for text in labels) == 3


@pytest.mark.parametrize("label", [5, "", "a\nb", "far too long for a label"])
def test_what_is_no_label_is_refused(label):
    with pytest.raises(ptrl.InputError, match=r"tariff\.currency must be a short label"):
        ptrl.TimeOfUse(0.3, 0.1, currency=label)
