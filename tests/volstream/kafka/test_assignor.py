from types import SimpleNamespace

from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocol
from hypothesis import given
from hypothesis import strategies as st

from volstream.kafka.assignor import StickyAssignor


def cluster(**counts):
    return SimpleNamespace(partitions_for_topic=lambda topic: set(range(counts[topic])))


def rebalance(members, leader=None, **counts):
    """Through the wire format. Returns each member's partitions."""
    sent = {
        name: ConsumerProtocol.METADATA.decode(member.metadata(counts).encode())
        for name, member in members.items()
    }
    shares = {}
    for name, share in (leader or StickyAssignor()).assign(cluster(**counts), sent).items():
        members[name].on_assignment(ConsumerProtocol.ASSIGNMENT.decode(share.encode()))
        shares[name] = set(share.partitions())
    return shares


@given(st.integers(1, 30), st.lists(st.sets(st.sampled_from("abcdef"), min_size=1), min_size=2))
def test_each_topic_is_shared_evenly_with_the_fewest_moves(count, groups):
    members, before = {}, {}
    for names in groups:
        members = {name: members.get(name) or StickyAssignor() for name in sorted(names)}

        shares = rebalance(members, prices=count, factors=5)

        for topic, total in (("prices", count), ("factors", 5)):
            now = {n: {p for t, p in share if t == topic} for n, share in shares.items()}
            old = {n: {p for t, p in before.get(n, ()) if t == topic} for n in names}
            assert sorted(p for share in now.values() for p in share) == list(range(total))
            assert max(map(len, now.values())) - min(map(len, now.values())) <= 1
            each, extra = divmod(total, len(names))
            sizes = [len(share) for share in old.values()]
            most = sum(min(size, each) for size in sizes) + min(extra, sum(s > each for s in sizes))
            assert sum(len(now[name] & old[name]) for name in names) == most
        before = shares


def test_a_member_that_was_paused_does_not_displace_its_successors():
    members = {name: StickyAssignor() for name in "abc"}
    rebalance({"a": members["a"]}, prices=6)
    rebalance({"b": members["b"]}, prices=6)
    successors = rebalance({name: members[name] for name in "bc"}, prices=6)

    shares = rebalance(members, prices=6)

    assert all(shares[name] < successors[name] for name in "bc")


def test_it_shares_a_group_with_the_first_release():
    members = {"new": StickyAssignor(), "old": RoundRobinPartitionAssignor}
    first = rebalance(members, RoundRobinPartitionAssignor, prices=6)

    assert rebalance(members, prices=6) == first


def test_an_assignment_is_outdated_by_more_partitions_or_another_topic():
    member = StickyAssignor()
    rebalance({"a": member}, prices=3)

    assert not member.is_outdated(cluster(prices=3), ["prices"])
    assert member.is_outdated(cluster(prices=4), ["prices"])
    assert member.is_outdated(cluster(prices=3, factors=1), ["prices", "factors"])
