"""Memory nodes come and go, and what they hold is still found."""

import os
from contextlib import ExitStack

import numpy as np
import pytest
from node_client import Client, entry_id, pieces, refusal
from plates import grainy, write_scan
from services import memory_node
from support import lamino, recon, refused


@pytest.fixture
def nodes():
    with ExitStack() as stack:
        yield [stack.enter_context(memory_node()) for _ in range(3)]


def listed(nodes):
    return ",".join(node.address for node in nodes)


class Stored:
    """A plate of many tiles, whose results lie on the nodes."""

    def __init__(self, nodes):
        self.run = f"{write_scan(grainy(reach=200), size=160, rows=72, views=64)} --tile-size 64"
        self.volume = recon(f"{self.run} --memo {listed(nodes)}")[0]
        self.wanted_bytes = self.repeat(listed(nodes))["bytes_fetched"]
        assert self.wanted_bytes > self.volume[0].nbytes

    def repeat(self, addresses):
        volume, stats = recon(f"{self.run} --memo {addresses}")
        assert np.array_equal(volume, self.volume)
        return stats["memo"]

    def is_all_found(self, addresses):
        memo = self.repeat(addresses)
        return memo["bytes_stored"] == 0 and memo["bytes_fetched"] == self.wanted_bytes


def test_values_are_found_after_a_node_joins_and_under_other_names(nodes):
    stored = Stored(nodes[:2])
    assert all(node.status()["entries"] > 0 for node in nodes[:2])
    assert stored.is_all_found(listed(nodes))
    assert stored.is_all_found(listed(nodes[::-1]).replace("127.0.0.1", "localhost"))


def test_values_are_found_after_a_node_is_drained(nodes):
    stored = Stored(nodes)
    held = nodes[0].status()["entries"]
    assert f"{held} entries" in lamino(f"memo drain {nodes[0].address} --to {listed(nodes[1:])}").stdout
    nodes[0].process.kill()
    assert stored.is_all_found(listed(nodes[1:]))


def test_a_node_that_dies_costs_only_its_own_share(nodes):
    stored = Stored(nodes)
    survivors = nodes[1:]
    served = sum(node.status()["bytes_served"] for node in survivors)
    nodes[0].process.kill()
    stored.repeat(listed(nodes))
    assert sum(node.status()["bytes_served"] for node in survivors) >= 2 * served > 0


def test_a_node_tells_what_it_has_served_and_saved():
    with memory_node() as node:
        stored = Stored([node])
        before = node.status()
        memo = stored.repeat(node.address)
        gained = {key: node.status()[key] - before[key] for key in ["hits", "bytes_served", "seconds_saved"]}
        assert gained["hits"] > 0 and gained["bytes_served"] == memo["bytes_fetched"]
        assert gained["seconds_saved"] == pytest.approx(memo["seconds_saved"], abs=0.05)
        credit = Client(node).route("Credit")
        assert "INVALID_ARGUMENT" in refusal(lambda: credit({"seconds_saved": float("nan")}))


def test_a_drain_takes_every_page_of_entries_and_values_of_any_size(nodes):
    source, heir = (Client(node) for node in nodes[:2])
    values = [b"", os.urandom(3_000_000), *([b"v"] * 2500)]
    source.insert(piece for key, value in enumerate(values) for piece in pieces([key], value))
    lamino(f"memo drain {nodes[0].address} --to {nodes[1].address}")
    assert nodes[1].status()["entries"] == len(values)
    assert [heir.fetch(entry_id(b"s", [key])) for key in range(3)] == values[:3]


def test_a_drain_that_cannot_be_done_names_the_cause_and_loses_nothing(nodes):
    source = nodes[0].address
    Client(nodes[0]).insert(pieces([1], os.urandom(3_000_000)))
    refused(f"memo drain {source}", "--to", "--coordinator")
    refused(f"memo drain {source} --to {source}", "itself")
    nodes[1].process.kill()
    refused(f"memo drain {source} --to {nodes[1].address}", nodes[1].address, code=1)
    with memory_node("--capacity 1MiB") as small:
        refused(f"memo drain {source} --to {small.address}", small.address, code=1)
    assert nodes[0].status()["entries"] == 1
