import pytest

from scenarios import CASES
from thz_gym import load_config, load_result

TOML = "# Zürich\nn_uavs = 5\nbandwidth_hz = 2.5e7\n"
JSON = '{"n_uavs": 5, "bandwidth_hz": 2.5e7}'


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.toml", TOML.encode("utf-8-sig")),
        ("a.TOML", TOML.replace("\n", "\r").encode("utf-16")),
        ("a.toml", TOML.encode("cp1252")),
        ("a.toml", ("[parameters]\n" + TOML.replace("n_uavs ", "N-UAVs\xa0")).encode()),
        ("a.toml", f"```toml\n{TOML}```\n".encode()),
        ("a.json", JSON.encode("utf-16")),
        ("a.txt", f'{{"parameters": {JSON}}}'.encode()),
    ],
)
def test_each_form_gives_the_same_values(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert load_config(tmp_path / name) == {"n_uavs": 5, "bandwidth_hz": 2.5e7}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", "n_uav = 5", "Did you mean 'n_uavs'"),
        ("a.toml", "n_uavs = 5\nuav_power_w = 1,5", "line 2.*uav_power_w = 1,5"),
        ("a.toml", "n_uavs = 5\n[parameters]\nn_uavs = 6", "given twice"),
        ("a.toml", "preset = 'tiny'", "--preset"),
        ("a.toml", "absorption = 'k.csv'", "absorption must be"),
        ("a.json", '{"n_uavs": 5, "n_uavs": 6}', "given twice"),
        ("a.json", "[5]", "names with values"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.json", "", "is empty"),
    ],
    ids=range(9),
)
def test_a_fault_names_the_file(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        load_config(tmp_path / name)


def test_result_files_are_decoded_the_same_way(tmp_path):
    (tmp_path / "a.json").write_text(CASES[0].read_text(), encoding="utf-16")
    assert load_result(tmp_path / "a.json") == load_result(CASES[0])
