from bootstream.cells.budget import Cache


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
