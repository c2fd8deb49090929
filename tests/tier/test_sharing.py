"""Two stores and a standalone Redis that works."""

import json
from pathlib import Path

import madang
import pytest
from support.chunks import chunks
from support.redis_servers import free_port
from support.store import wait_until

PREFIX = b"madang:default:"


def test_a_chunk_of_one_store_is_a_hit_in_another(make_site, redis):
    here, there = make_site(redis.url), make_site(redis.url)
    values = chunks("small", 3000, 100) | chunks("large", 3, 5 << 20)
    values |= {b"empty": b"", b"\0\r\n \xff{": b"\r\n", b"k" * 1024: b"longest key"}
    size = sum(map(len, values.values()))
    here.put(values)
    here.wait_for(copied=len(values), copied_bytes=size, backlog=0, dropped=0, connected=True)
    assert (here.client.stats()["hits"], here.client.stats()["holds"]) == (0, 0)

    assert there.fetch([*values, b"absent"]) == values
    there.wait_for(fetched=len(values), fetched_bytes=size, missed=1)
    assert b"3,006 fetched" in there.store.run("stat").stdout

    # The feed is in order, so by this key any echo of the others would have gone out.
    there.put({b"own": b"1"})
    there.client.prefetch(values)
    there.wait_for(copied=1)
    assert there.fetch([b"absent"]) == {}
    assert (redis.calls("set"), redis.calls("get")) == (len(values) + 1, len(values) + 2)


def test_a_damaged_value_is_a_miss(make_site, redis):
    site = make_site(redis.url)
    values = chunks("k", 40, 50)
    site.put(values)
    site.wait_for(copied=40)
    site.client.clear()
    names = [PREFIX + key for key in values]
    stored = redis.client.mget(names)
    for at in range(34):  # each byte of the header, and then the value's
        flipped = bytearray(stored[at])
        flipped[at] ^= 1
        redis.client.set(names[at], bytes(flipped))
    redis.client.mset({names[34]: stored[34][:-1], names[35]: stored[35] + b"\0", names[36]: b""})
    redis.client.set(names[37], stored[39])
    redis.client.delete(names[38])
    redis.client.rpush(names[38], "a list")

    assert site.fetch(list(values)) == {b"k-39": values[b"k-39"]}
    site.wait_for(damaged=39)
    assert site.tier.log.count("is damaged") == 1

    site.put({b"k-0": b"again"})
    site.wait_for(copied=41)
    site.client.delete(b"k-0")
    assert site.fetch([b"k-0"]) == {b"k-0": b"again"}


def test_applications_are_apart_unless_they_name_one_namespace(make_site, redis):
    llama = make_site(redis.url, serve=("--name", "llama"))
    qwen = make_site(redis.url, serve=("--name", "qwen"))
    llama.put({b"k": b"v"})
    llama.wait_for(copied=1)
    assert qwen.fetch([b"k"]) == {}
    redis.client.copy("madang:llama:k", "madang:qwen:k")
    assert qwen.fetch([b"k"]) == {}
    qwen.wait_for(missed=1, damaged=1)
    assert make_site(redis.url, "--namespace", "llama").fetch([b"k"]) == {b"k": b"v"}


def test_ttls_carry_over(make_site, redis):
    here, there = make_site(redis.url, "--ttl", "1h"), make_site(redis.url)
    here.put({b"minutes": b"1"}, ttl=600)
    here.put({b"days": b"2"}, ttl=200_000)
    here.put({b"ever": b"3"})
    here.wait_for(copied=3)
    assert 400 < redis.client.ttl(PREFIX + b"minutes") <= 600
    assert 3400 < redis.client.ttl(PREFIX + b"days") <= 3600
    assert 3400 < redis.client.ttl(PREFIX + b"ever") <= 3600
    assert len(there.fetch([b"minutes", b"days", b"ever"])) == 3
    listed = json.loads(there.store.run("ls", "--json").stdout)
    ttls = {row["key"]: row["ttl_ms"] for row in listed}
    assert 400e3 < ttls["minutes"] <= 600e3 and 199e6 < ttls["days"] <= 200e6 and not ttls["ever"]


def test_a_value_too_large_for_redis_or_for_the_pool_costs_no_other(make_site, make_redis):
    redis = make_redis("--proto-max-bulk-len", "8mb")
    here, there = make_site(redis.url), make_site(redis.url, size="4M")
    limit = (8 << 20) - 32
    here.put({b"before": b"1", b"over": bytes(limit + 1), b"most": bytes(limit), b"after": b"2"})
    here.wait_for(copied=3, oversized=1, dropped=0)
    assert f"takes at most {limit}" in here.tier.log
    assert there.fetch([b"before", b"most", b"after"]) == {b"before": b"1", b"after": b"2"}
    there.wait_for(wishes_dropped=1)


def test_existing_keys_are_copied_on_request(make_site, redis):
    site = make_site(redis.url, start=False)
    site.put(chunks("old", 3000, 10))
    site.tier.start()
    site.put({b"new": b"1"})
    site.wait_for(copied=1)
    assert redis.client.dbsize() == 1
    site.tier.stop()
    site.wait_for(running=False, connected=False)
    site.tier.arguments.append("--existing")
    site.tier.start()
    wait_until(lambda: redis.client.dbsize() == 3001)


def test_a_remote_client_can_prefetch(make_site, redis):
    address = f"127.0.0.1:{free_port()}"
    site = make_site(redis.url, serve=("--listen", address))
    values = chunks("k", 2000, 10)
    site.put(values)
    site.wait_for(copied=2000)
    site.client.clear()
    with madang.Client(f"tcp://{address}") as remote:
        remote.prefetch(values)
        wait_until(lambda: remote.prefix_length(values) == 2000)


def test_prefetch_is_harmless_without_a_tier(store):
    with madang.Client(store.directory) as client:
        assert client.prefetch(chunks("k", 5000, 0)) is None
        client.prefetch([])
        with pytest.raises(ValueError, match="key"):
            client.prefetch([b"k", b""])
        assert client.stats()["keys"] == client.stats()["tier_wishes_dropped"] == 0


@pytest.mark.parametrize("encoding", [None, "utf-8", "utf-8-sig", "utf-16"])
def test_the_password_stays_out_of_logs_and_ps(make_site, make_redis, tmp_path, encoding):
    password = "s3cret: pass wörd"
    redis = make_redis(password=password)
    url = f"redis://default@127.0.0.1:{redis.port}/3"
    if encoding:
        (tmp_path / "password").write_bytes(f"{password}\r\n\r\n".encode(encoding))
        site = make_site(url, "--log-level", "debug", "--password-file", tmp_path / "password")
    else:
        site = make_site(redis.url + "/3", env={"MADANG_REDIS_PASSWORD": password})
    site.put({b"k": b"v"})
    site.wait_for(copied=1)
    assert list(redis.client.info("keyspace")) == ["db3"]
    assert "s3cret" not in site.tier.log + Path(f"/proc/{site.tier.pid}/cmdline").read_text()


def test_what_cannot_work_is_refused_at_the_start(make_site, make_redis, tmp_path):
    redis = make_redis("--unixsocket", "socket", password="right")
    url = f"unix://{redis.home}/socket"
    site = make_site(url, env={"MADANG_REDIS_PASSWORD": "right"}, start=False)

    def complaint(*arguments, status):
        text = site.store.run("tier", *arguments, status=status).stderr.decode()
        assert "s3cret" not in text
        site.wait_for(running=False)
        return text

    wrong = tmp_path / "wrong"
    wrong.write_text("s3cret\n")
    assert "needs --redis" in complaint(status=2)
    assert "--password-file" in complaint("--redis", "redis://:s3cret@127.0.0.1", status=2)
    assert "wants a password" in complaint("--redis", url, status=3)
    assert "refuses the user" in complaint("--redis", url, "--password-file", wrong, status=3)
    assert "cannot read" in complaint("--redis", url, "--password-file", tmp_path / "no", status=3)
    site.tier.start()
    second = site.store.run("tier", "--redis", url, status=3).stderr.decode()
    assert f"has a tier already (pid {site.tier.pid})" in second
