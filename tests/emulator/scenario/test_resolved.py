import meshmend
from meshmend.codes import make_code, save_code


def test_a_stack_with_custom_parts_reruns_from_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_code(make_code("pm-msr", n=7, k=3, d=4), "part.npz")
    parts = [{"family": "custom", "file": "part.npz", "copies": 2}, {"family": "rs"}]
    code = make_code("stack", parts=parts)
    scenario = {"topology": {"source": "complete:7"}, "code": code, "data": {"size": 999}}
    meshmend.run(scenario, out="run")
    monkeypatch.chdir(tmp_path / "run")
    (repair,) = meshmend.run("scenario.toml").operations
    assert (repair.verified, repair.symbols) == (True, 2 * 4 + 3)
