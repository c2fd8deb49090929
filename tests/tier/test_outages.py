"""A Redis that is dead, stopped or full; a server or a tier that dies."""

import pytest
from support.chunks import chunks
from support.store import wait_until

pytest.importorskip("madang")


def test_the_backlog_outlasts_a_dead_redis_and_is_bounded(make_site, redis):
    site = make_site(redis.url, "--backlog", 100)
    site.wait_for(connected=True)
    redis.kill()
    site.wait_for(connected=False)
    values = chunks("k", 1000)
    site.put(values)
    site.wait_for(backlog=100, dropped=900)
    assert site.fetch([b"absent"]) == {}
    site.wait_for(wishes_dropped=1)
    assert b"Redis UNREACHABLE" in site.store.run("stat").stdout

    site.client.delete(b"k-900")
    redis.start()
    site.wait_for(copied=99, dropped=901, backlog=0, connected=True)
    site.client.clear()
    assert site.fetch(list(values)) == dict(list(values.items())[901:])


def test_a_stopped_redis_holds_no_page_and_every_commit_is_counted(make_site, redis):
    site = make_site(redis.url, "--redis-timeout", "300ms", size="16M")
    value = bytes(256 << 10)
    with redis.paused():
        for number in range(400):  # six times the pool
            assert site.client.put(f"k{number}", value)
        site.wait_for(connected=False)
        assert site.client.stats()["holds"] == 0
    wait_until(lambda: (c := site.counts())["copied"] + c["dropped"] == 400)
    assert site.counts()["dropped"] > 0
    assert redis.client.exists("madang:default:k399")


def test_a_full_redis_is_reported(make_site, make_redis):
    site = make_site(make_redis("--maxmemory", "1").url)
    site.put(chunks("k", 10))
    site.wait_for(dropped=10, copied=0)
    assert site.tier.log.count("Redis refuses a copy: OOM") == 1


def test_no_commit_is_lost_to_a_restart_of_the_server(make_site, redis):
    site = make_site(redis.url)
    site.put(chunks("before", 1000, 10))
    site.wait_for(copied=1000)
    with site.tier.paused():
        site.put(chunks("in-the-feed", 500, 10))
        site.store.restart()
        site.put(chunks("unheard", 500, 10))
    wait_until(lambda: redis.client.dbsize() == 2000)
    site.wait_for(running=True, dropped=0)
    site.client.delete(b"before-0")
    assert site.fetch([b"before-0"]) == chunks("before", 1, 10)
    assert redis.calls("set") < 2000 + 200


def test_the_wishes_of_a_stopped_tier_are_bounded_and_end_with_it(make_site, redis):
    site = make_site(redis.url)
    with site.tier.paused():
        site.client.prefetch([b"%01000d" % number for number in range(6000)])
        assert 1500 < site.counts()["wishes_dropped"] < 2000
        site.put(chunks("k", 10))
        site.tier.kill()
    site.wait_for(running=False, backlog=0)
    assert site.counts()["wishes_dropped"] > 5900
    site.tier.start()
    assert site.fetch([b"absent"]) == {}
