"""When rows fire and resolve, evaluation by evaluation."""

from bootstream_service.alerts.evaluation import Finding, Row
from bootstream_service.alerts.state import Outbox, State, after_failure, after_finding
from bootstream_service.config.alerts import Alert

# The estimate and the bounds, for a threshold of 10.
ROWS = {"B": (20, 15, 25), "o": (5, 0, 9), "n": (12, 8, 16), "t": (20, None, None)}
ROWS["e"] = (None, None, None)


def follow(evaluations, times=None, state=None, **keys):
    """A letter for each minute: beyond, ok, near, thin, empty, gone (-) or not evaluable (?).

    Returns the notices by minute, and the last state.
    """
    alert, state, sent = Alert.parse({"metric": "m", "above": 10} | keys), state or State(), {}
    for minute, letter in zip(times or range(len(evaluations)), evaluations, strict=True):
        now = 1_800_000_000 + 60 * minute
        if letter == "?":
            state, notices = after_failure(state, alert, "why", now)
        else:
            letters = {"other": "o"} | ({} if letter == "-" else {"it": letter})
            rows = [
                Row(
                    group={"g": g},
                    baseline=None,
                    n=10,
                    may_be_beyond=k == "t",
                    **dict(zip(("estimate", "low", "high"), ROWS[k], strict=True)),
                )
                for g, k in letters.items()
            ]
            finding = Finding(stat="mean", effect=None, level=0.95, rows=rows, warnings=[])
            state, notices = after_finding(state, alert, finding, now)
        sent |= {minute: " ".join(each.change for each in notices)} if notices else {}
    return sent, state


def test_a_row_fires_once_and_resolves_once():
    assert follow("onBBBoo")[0] == {2: "firing", 5: "resolved"}


def test_a_row_must_stay_beyond_the_threshold_to_fire_and_stay_clear_to_resolve():
    assert follow("BBnBBBnnBnnnn", **{"for": "2m"})[0] == {5: "firing", 11: "resolved"}


def test_a_row_with_no_interval_neither_starts_firing_nor_recovers_while_it_looks_bad():
    assert follow("ttBtte")[0] == {2: "firing", 5: "resolved"}


def test_a_group_that_is_gone_resolves():
    sent, state = follow("B--")
    assert (sent, len(state.rows)) == ({0: "firing", 1: "resolved"}, 1)


def test_time_with_no_evaluation_does_not_count_towards_for():
    wait = {"for": "2m"}
    assert follow("B?BBB", **wait)[0] == {4: "firing"}
    assert follow("BBBB", times=[0, 30, 31, 32], **wait)[0] == {32: "firing"}


def test_an_alert_that_cannot_be_evaluated_says_so_once_and_resolves_nothing():
    sent, state = follow("B????????")
    assert (sent, state.reason, len(state.firing)) == ({0: "firing", 6: "unknown"}, "why", 1)
    assert follow("B????????o")[0][9] == "evaluated resolved"
    assert follow("o???o")[0] == {}


def test_an_outbox_is_bounded_and_counts_what_it_drops():
    notices = [State().notice("firing", [], at) for at in range(130)]
    outbox = Outbox().plus(notices[:90], 90).plus(notices[90:], 130)
    assert (outbox.notices, outbox.dropped) == (tuple(notices[30:]), 30)
    assert outbox.plus([], 86_400 + 119).dropped == 120


def test_a_new_rule_or_a_first_webhook_hears_of_what_is_firing_already():
    hook = {"webhook": "http://127.0.0.1/"}
    for changes, expected in (({}, {}), ({"above": 12}, {1: "firing"}), (hook, {1: "firing"})):
        assert follow("BB", [1, 2], follow("B")[1], **changes)[0] == expected


def test_a_process_with_no_webhook_keeps_the_notices_for_one_that_has_it():
    _, state = follow("o", [1], follow("B", webhook="http://127.0.0.1/")[1])
    assert [notice.change for notice in state.outbox.notices] == ["firing", "resolved"]
