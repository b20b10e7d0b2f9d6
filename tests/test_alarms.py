from hypothesis import given
from hypothesis import strategies as st

from surefix.alarms import AlarmBoard, Moment


def at(seconds):
    return Moment(seconds, 1_700_000_000 + seconds)


def states(changes):
    return [alarm["state"] for alarm in changes]


def raised(code="worker_fault"):
    board = AlarmBoard("pilot")
    [alarm] = board.report(code, "it broke", at(0))
    return board, alarm


def test_an_acknowledged_alarm_is_normal_when_its_cause_ends():
    board, alarm = raised()
    assert (alarm["state"], alarm["raised_utc"]) == ("raised", "2023-11-14T22:13:20.000Z")
    [seen] = board.act(alarm["id"], "acknowledge", "mate", at(1))
    assert (seen["active"], seen["acknowledged"], seen["acknowledged_by"]) == (True, True, "mate")
    assert not alarm["acknowledged"], "a message that was handed out must not change"
    assert states(board.report("worker_fault", None, at(2))) == ["normal"]
    assert board.open_alarms() == []


def test_an_unseen_alarm_stays_open_after_its_cause_ends():
    board, alarm = raised()
    [ended] = board.report("worker_fault", None, at(2))
    assert (ended["state"], ended["active"]) == ("rectified", False)
    [again] = board.report("worker_fault", "it broke again", at(3))
    assert (again["id"], again["state"], again["cleared_utc"]) == (alarm["id"], "raised", None)
    board.report("worker_fault", None, at(4))
    assert states(board.act(alarm["id"], "acknowledge", "mate", at(5))) == ["normal"]


def test_a_caution_needs_no_acknowledgement():
    board, _ = raised("reload_refused")
    assert states(board.report("reload_refused", None, at(1))) == ["normal"]


def test_silence_lasts_thirty_seconds_whatever_the_host_clock_does():
    board, alarm = raised()
    assert states(board.act(alarm["id"], "silence", "mate", at(10))) == ["silenced"]
    assert board.act(alarm["id"], "silence", "mate", at(30)) == []
    assert board.tick(Moment(39.9, 1_800_000_000)) == []
    assert states(board.tick(at(40))) == ["raised"]


def test_a_late_acknowledgement_does_not_reach_the_next_occurrence():
    board, first = raised()
    board.act(first["id"], "acknowledge", "mate", at(0))
    board.report("worker_fault", None, at(0))
    [second] = board.report("worker_fault", "it broke", at(0))
    assert second["id"] != first["id"]
    assert board.act(first["id"], "acknowledge", "mate", at(1)) == []


def test_a_flickering_cause_makes_one_alarm():
    board = AlarmBoard("pilot")
    changes = []
    for second in range(100):
        cause = "beyond the limit" if second < 60 and second % 3 == 0 else None
        changes += board.report("protection_level", cause, at(0), clock_s=second)
    assert states(changes) == ["raised", "rectified"]


def test_a_brief_cause_is_let_pass_where_the_rule_says_so():
    board = AlarmBoard("pilot")
    assert board.report("no_position", "too few", at(0)) == []
    assert board.report("no_position", None, at(1)) == []
    assert board.report("no_position", "too few", at(3)) == []
    assert states(board.report("no_position", "too few", at(6))) == ["raised"]


def test_restored_alarms_go_on_where_they_were():
    board, alarm = raised()
    board.act(alarm["id"], "silence", "mate", at(1))
    restored = AlarmBoard("pilot", board.open_alarms())
    assert restored.report("worker_fault", "it broke", at(0)) == []
    [loud] = restored.tick(at(0))
    assert (loud["id"], loud["state"], loud["revision"]) == (alarm["id"], "raised", 3)


@given(st.lists(st.sampled_from(["cause", "ends", "acknowledge", "silence", "tick"]), max_size=40))
def test_no_alarm_goes_away_unseen(steps):
    board, latest = raised()
    for count, step in enumerate(steps):
        now = at(20.0 * count)
        if step == "tick":
            changes = board.tick(now)
        elif step in ("cause", "ends"):
            changes = board.report("worker_fault", "x" if step == "cause" else None, now)
        else:
            changes = board.act(latest["id"], step, "mate", now)
        for alarm in changes:
            same = alarm["id"] == latest["id"]
            assert same or latest["state"] == "normal"
            assert alarm["revision"] == (latest["revision"] + 1 if same else 1)
            assert alarm["state"] != "normal" or alarm["acknowledged"]
            latest = alarm
