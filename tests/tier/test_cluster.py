"""Two stores and a cluster of three nodes. One test, since a cluster takes seconds to form."""

import pytest
from support.chunks import chunks
from support.redis_servers import form_cluster, owner_of, slot_of
from support.store import wait_until

pytest.importorskip("madang")

PREFIX = b"madang:default:"


def redirections(nodes, kind):
    counts = (node.client.info("errorstats").get(f"errorstat_{kind}", {}) for node in nodes)
    return sum(count.get("count", 0) for count in counts)


def share(here, there, values):
    copied = here.counts()["copied"]
    here.put(values)
    here.wait_for(copied=copied + len(values))
    assert there.fetch(list(values)) == values


def tagged(tag, name):
    return chunks(f"{{{tag}}}{name}", 20)


def move_a_slot_in_use(here, there, nodes):
    slot, source = slot_of(b"tag"), owner_of(nodes, b"tag")
    target = next(node for node in nodes if node is not source)
    target.cluster("SETSLOT", slot, "IMPORTING", source.cluster("MYID"))
    source.cluster("SETSLOT", slot, "MIGRATING", target.cluster("MYID"))
    share(here, there, tagged("tag", "asked"))
    assert redirections(nodes, "ASK") == 40

    for key in source.cluster("GETKEYSINSLOT", slot, 100):
        source.client.migrate("127.0.0.1", target.port, key, 0, 60_000)
    for node in (target, *nodes):
        node.cluster("SETSLOT", slot, "NODE", target.cluster("MYID"))
    share(here, there, tagged("tag", "moved"))
    assert redirections(nodes, "MOVED") > 0


def lose_a_node_midway(here, there, nodes):
    """The first, which is the only one that the tiers were told of."""
    copied = here.counts()["copied"]
    values = chunks("midway", 600)
    with nodes[0].paused():
        here.put(values)
        wait_until(lambda: here.counts()["backlog"] < len(values))
        nodes[0].kill()
    kept = {k: v for k, v in values.items() if owner_of(nodes, PREFIX + k) is not nodes[0]}
    lost = len(values) - len(kept)
    here.wait_for(copied=copied + len(kept), dropped=lost, connected=True)
    assert there.fetch(list(values)) == kept
    there.wait_for(wishes_dropped=lost)
    assert f"cannot use Redis at 127.0.0.1:{nodes[0].port}" in here.tier.log


def test_a_cluster_through_a_migration_and_a_death(make_site, make_redis):
    nodes = [make_redis("--cluster-require-full-coverage", "no", cluster=True) for _ in range(3)]
    form_cluster(nodes)
    here, there = make_site(nodes[0].url), make_site(nodes[0].url)
    odd = {b"{}{x}": b"1", b"a{{b}}": b"2", b"}{": b"3", b"\xff{\0}": b"4"}
    share(here, there, chunks("k", 1500) | chunks("large", 6, 1 << 20) | odd)
    assert all(node.client.dbsize() > 400 for node in nodes)
    assert redirections(nodes, "MOVED") == 0

    owner_of(nodes, PREFIX + b"k-0").client.setrange(PREFIX + b"k-0", 500, b"damage")
    there.client.delete(b"k-0")
    assert there.fetch([b"k-0"]) == {}
    there.wait_for(damaged=1)

    move_a_slot_in_use(here, there, nodes)
    lose_a_node_midway(here, there, nodes)
