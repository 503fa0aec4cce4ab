def test_a_group_that_is_probable_by_its_size_alone_is_not_a_candidate():
    found = {tuple(range(1, 13)): 1 - 0.8**12, (0,): 0.96}
    earned = groups.beyond_chance(found, np.array([0.96] + [0.2] * 39))
    assert earned == {(0,): pytest.approx(1 - 0.04 / 0.8)}
