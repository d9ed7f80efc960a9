import json

import pytest

from scenarios import CASES


@pytest.fixture
def edited(tmp_path):
    def write(change):
        data = json.loads(CASES[0].read_text())
        change(data)
        (tmp_path / "a.json").write_text(json.dumps(data))
        return tmp_path / "a.json"

    return write


def test_a_true_result_passes(cli):
    code, out, _ = cli("score", CASES[0])
    assert code == 0
    assert f"{json.loads(CASES[0].read_text())['mean_delay_s']:.6g} s" in out


def test_an_edited_delay_fails_and_the_true_one_is_printed(cli, edited):
    true_s = json.loads(CASES[0].read_text())["mean_delay_s"]
    code, out, err = cli("score", edited(lambda d: d.update(mean_delay_s=2.3, by="me")), "--json")
    assert code == 1
    assert json.loads(out)["mean_delay_s"] == pytest.approx(true_s, rel=1e-9)
    assert json.loads(out)["by"] == "me"
    assert "states mean_delay_s = 2.3" in err


@pytest.mark.parametrize(
    ("change", "code", "message"),
    [
        (lambda d: d["scenario"]["parameters"].update(task_bits=1e7), 1, "states mean_delay_s"),
        (lambda d: d.update(lower_bound_s=99), 1, "states lower_bound_s"),
        (lambda d: d["decision"].update(band=[0] * 20), 2, "a.json: Sub-band 0 is shared"),
        (lambda d: d.update(mean_delay_s=float("nan")), 2, "finite number"),
        (lambda d: d.update(format=3), 2, "Upgrade"),
        (lambda d: d.pop("decision"), 2, "missing"),
    ],
)
def test_other_edits_are_caught(cli, edited, change, code, message):
    ended, _, err = cli("score", edited(change))
    assert ended == code
    assert message in err
