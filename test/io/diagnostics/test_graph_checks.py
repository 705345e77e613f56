from salient_slam.core.geometry.frames import Link
from salient_slam.io.diagnostics.graph_checks import (
    CONFLICT_SHOWN_S,
    HEARTBEAT_TIMEOUT_S,
    HeartbeatWatch,
    LinkConflictWatch,
)


def link(stamp, x=0.0, parent="map", child="odom"):
    return Link(stamp, parent, child, (x, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))


def test_a_node_is_dead_from_its_silence_until_it_reports_again():
    watch, late = HeartbeatWatch(), HEARTBEAT_TIMEOUT_S + 1
    watch.hear("places", 0)
    watch.hear("saliency", 2)
    assert not watch.faults(HEARTBEAT_TIMEOUT_S - 1)
    assert list(watch.faults(late)) == ["places"]
    watch.hear("places", late)
    assert not watch.faults(late)


def test_our_own_links_and_those_of_other_frames_are_no_conflict():
    watch = LinkConflictWatch()
    for stamp in range(3):
        watch.note_sent(link(stamp), 0)
    watch.hear([link(0), link(2), link(1, parent="odom", child="base_link")], 0)
    watch.hear_static([link(0, child="dock")])
    assert watch.conflict(0) is None


def test_a_link_with_our_stamp_or_from_another_parent_conflicts_for_a_while():
    for other in (link(1, x=0.5), link(1, parent="world")):
        watch = LinkConflictWatch()
        watch.note_sent(link(1), 0)
        watch.hear([other], 0)
        assert watch.conflict(1) == (other, False)
        watch.note_sent(link(2), CONFLICT_SHOWN_S)
        assert watch.conflict(CONFLICT_SHOWN_S + 1) is None


def test_the_link_is_free_for_others_while_we_do_not_publish_it():
    watch = LinkConflictWatch()
    watch.hear([link(1)], 0)
    watch.hear_static([link(0)])
    assert watch.conflict(0) is None
    watch.note_sent(link(2), 1)
    assert watch.conflict(1) == (link(0), True)
    assert watch.conflict(CONFLICT_SHOWN_S + 2) is None
