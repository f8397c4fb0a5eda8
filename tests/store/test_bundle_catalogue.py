from qstore import Store


def test_bundle_of_either_catalogue_stands_alone_on_sqlite(empty, tmp_path):
    empty.synth(quantity="phase_velocity_km_s", periods_s=[50], paths=200, events=20, stations=30)
    empty.invert("c", recipe="phase-map", settings={"inversion.degree": 2, "inversion.damping": 1.0})
    empty.export("c", tmp_path / "c.qstore")
    assert "postgres" not in (tmp_path / "c.qstore" / "qstore.json").read_text()
    bundle = Store(tmp_path / "c.qstore")
    assert bundle.show("c") == empty.show("c")
    assert bundle.replay("c")["same"]
