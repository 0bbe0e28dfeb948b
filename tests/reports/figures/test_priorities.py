from gridmend.reports.figures.priorities import priority_levels


def test_levels_follow_the_weights_and_many_weights_make_three_bands():
    assert [(level.max_weight, level.critical) for level in priority_levels([0.2, 100, 10, 10])] == [
        (100, True),
        (10, True),
        (0.2, False),
    ]
    assert [level.critical for level in priority_levels([1, 1])] == [True]
    bands = priority_levels(range(1, 10))
    assert [(level.min_weight, level.max_weight) for level in bands] == [(7, 9), (4, 6), (1, 3)]
