"""The state machine of a managed node, for one whose transitions cannot fail."""

from lifecycle_msgs.msg import State, Transition, TransitionDescription

UNCONFIGURED = State(id=State.PRIMARY_STATE_UNCONFIGURED, label="unconfigured")
INACTIVE = State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
ACTIVE = State(id=State.PRIMARY_STATE_ACTIVE, label="active")
FINALIZED = State(id=State.PRIMARY_STATE_FINALIZED, label="finalized")
_CONFIGURING = State(id=State.TRANSITION_STATE_CONFIGURING, label="configuring")
_CLEANING_UP = State(id=State.TRANSITION_STATE_CLEANINGUP, label="cleaningup")
_SHUTTING_DOWN = State(id=State.TRANSITION_STATE_SHUTTINGDOWN, label="shuttingdown")
_ACTIVATING = State(id=State.TRANSITION_STATE_ACTIVATING, label="activating")
_DEACTIVATING = State(id=State.TRANSITION_STATE_DEACTIVATING, label="deactivating")
_SUCCESS = "transition_success"

GRAPH = [
    TransitionDescription(
        transition=Transition(id=number, label=label), start_state=start, goal_state=goal
    )
    for start, number, label, goal in (
        (UNCONFIGURED, Transition.TRANSITION_CONFIGURE, "configure", _CONFIGURING),
        (UNCONFIGURED, Transition.TRANSITION_UNCONFIGURED_SHUTDOWN, "shutdown", _SHUTTING_DOWN),
        (INACTIVE, Transition.TRANSITION_CLEANUP, "cleanup", _CLEANING_UP),
        (INACTIVE, Transition.TRANSITION_ACTIVATE, "activate", _ACTIVATING),
        (INACTIVE, Transition.TRANSITION_INACTIVE_SHUTDOWN, "shutdown", _SHUTTING_DOWN),
        (ACTIVE, Transition.TRANSITION_DEACTIVATE, "deactivate", _DEACTIVATING),
        (ACTIVE, Transition.TRANSITION_ACTIVE_SHUTDOWN, "shutdown", _SHUTTING_DOWN),
        (_CONFIGURING, Transition.TRANSITION_ON_CONFIGURE_SUCCESS, _SUCCESS, INACTIVE),
        (_CLEANING_UP, Transition.TRANSITION_ON_CLEANUP_SUCCESS, _SUCCESS, UNCONFIGURED),
        (_ACTIVATING, Transition.TRANSITION_ON_ACTIVATE_SUCCESS, _SUCCESS, ACTIVE),
        (_DEACTIVATING, Transition.TRANSITION_ON_DEACTIVATE_SUCCESS, _SUCCESS, INACTIVE),
        (_SHUTTING_DOWN, Transition.TRANSITION_ON_SHUTDOWN_SUCCESS, _SUCCESS, FINALIZED),
    )
]
STATES = list({step.goal_state.id: step.goal_state for step in GRAPH}.values())


def steps_from(state: State) -> list[TransitionDescription]:
    return [step for step in GRAPH if step.start_state == state]


def steps_of(asked: Transition, state: State) -> list[TransitionDescription]:
    """Into the transition's own state and out of it; empty if it is not allowed in `state`.

    As in rclcpp, a label counts before an id.
    """
    for step in steps_from(state):
        offered = step.transition
        if asked.label == offered.label or (not asked.label and asked.id == offered.id):
            return [step, *steps_from(step.goal_state)]
    return []
