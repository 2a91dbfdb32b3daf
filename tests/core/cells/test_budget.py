import threading

from bootstream.cells.budget import Allowance, Cache
from tests.support.waiting import wait_for


class Question:
    pass


def test_the_least_recently_used_value_makes_room():
    cache = Cache(100)
    for key in "ab":
        cache.put(key, 1, key.upper(), 40)
    assert cache.get("a", 1) == "A"
    cache.put("c", 1, "C", 40)
    assert [cache.get(key, 1) for key in "abc"] == ["A", None, "C"]
    assert cache.get("a", 2) is None


def test_what_a_question_uses_counts_until_it_ends_even_if_it_is_out_of_date():
    cache, first, second = Cache(100), Question(), Question()
    cache.put("a", 1, "A", 80)
    assert cache.get("a", 1, first) == "A"
    assert cache.get("a", 2) is None
    assert cache.reserve(30, second) is None
    del first
    assert cache.reserve(100, second)


def test_large_answers_take_turns_and_small_ones_do_not_wait():
    allowance, order = Allowance(1000), []

    def answer(size):
        with allowance.taking(size):
            order.append(size)

    with allowance.taking(600):
        large = threading.Thread(target=answer, args=(5000,))
        large.start()
        wait_for(lambda: allowance._changed._waiters, "the large answer to wait")
        answer(10)
        order.append("first")
    large.join()
    assert order == [10, "first", 5000]
