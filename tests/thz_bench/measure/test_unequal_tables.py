from thz_bench.measure import unequal


def test_the_solvers_stand_beside_exhaustive_and_the_bound():
    table = unequal.unequal_solvers(tiny=1, larger=1, seconds=0.01)
    assert len(table.rows) == 8 and "in 0 cases" in table.note
    assert table.rows[0][:3] == ["3 to 5 IoTs (1)", "`pdd-plus`", "0.00%"]


def test_the_averaged_model_never_beats_the_best_known():
    rows = unequal.averaging(cases=2).rows
    assert rows and all(float(row[-1].rstrip("%")) > 0 for row in rows)
