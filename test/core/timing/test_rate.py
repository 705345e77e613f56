from salient_slam.core.timing.rate import RateLimit


def test_jitter_costs_no_frame_and_a_jump_back_starts_afresh():
    limit, taken = RateLimit(5), []
    for stamp in [10, 10.1, 10.199, 10.3, 10.401, 3, 3.1]:
        if limit.is_due(stamp):
            limit.take(stamp)
            taken.append(stamp)
    assert taken == [10, 10.199, 10.401, 3]
