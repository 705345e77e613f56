import pytest

from salient_slam.core.timing.stamps import StampGate


@pytest.mark.parametrize(
    ("stamps", "verdicts"),
    [
        pytest.param([10, 11, 10.5, 12], "OOOO", id="slightly late"),
        pytest.param([10, 11, 900, 12, 13], "OOLOO", id="one wild stamp"),
        pytest.param([10, 11, 900, 900.1, 12, 13], "OOLOOO", id="two wild stamps"),
        pytest.param([10, 11, 25, 12, 13], "OOOOO", id="a wild stamp not far ahead"),
        pytest.param([900, 10, 11], "OOO", id="a wild first stamp"),
        pytest.param([10, 11, 50, 51, 52], "OOLOO", id="a sensor returns"),
        pytest.param([10, 70, 130, 190], "OLOO", id="a slow sensor"),
        pytest.param([10, 12, 14, 10, 12, 14, 15], "OOOBBBO", id="a bag loops"),
        pytest.param([10, 12, 14, 0, 15], "OOOBO", id="a stray old stamp"),
    ],
)
def test_verdicts(stamps, verdicts):
    gate = StampGate()
    assert "".join(gate.judge(stamp).name[0] for stamp in stamps) == verdicts
