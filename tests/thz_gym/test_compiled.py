import sys
from types import SimpleNamespace

from thz_gym import compiled


def test_the_cache_key_follows_the_modules_that_a_kernel_imports(tmp_path, monkeypatch):
    for name, source in (("caller", "from thz_gym.callee import f\n"), ("callee", "f = 1\n")):
        (tmp_path / name).write_text(source)
        module = SimpleNamespace(__file__=str(tmp_path / name))
        monkeypatch.setitem(sys.modules, f"thz_gym.{name}", module)
    before = compiled._digest("thz_gym.caller")
    (tmp_path / "callee").write_text("f = 2\n")
    compiled._digest.cache_clear()
    assert compiled._digest("thz_gym.caller") != before
