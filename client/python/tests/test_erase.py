"""An erasure takes exactly the events of its plan."""

import pytest
from daemon import Daemon

from inkwal import Client, Error, Event, Query, Reason


def test_a_plan_erases_what_it_selected_and_no_later_event(client: Client, daemon: Daemon) -> None:
    client.append_batch(["kept", Event("secret", {"USER": "ada"}), "kept too"])
    plan = client.plan_erasure(Query(match={"USER": "ada"}), "request 7")
    assert (plan.seqs, [entry.message for entry in plan.sample]) == ((2,), ["secret"])
    client.append(Event("later", {"USER": "ada"}))
    assert len(daemon.messages()) == 4

    (record,) = plan.erase()
    assert daemon.messages() == ["kept", "kept too", "later"]
    (entry,) = client.read(Query(streams="_journal", min_seq=record, max_seq=record))
    assert entry.get("KIND") == "erasure"
    plan.erase()
    assert len(daemon.messages()) == 3


def test_a_version_of_a_document_takes_the_earlier_ones(client: Client, daemon: Daemon) -> None:
    for key, value in (("a", "1"), ("b", "2"), ("a", "3"), ("a", "4")):
        daemon.inkwal("put", "-s", "people", key, value)
    plan = client.plan_erasure(Query(min_seq=3, max_seq=3), "request 7")
    assert (plan.seqs, plan.earlier_versions) == ((1, 3), 1)


@pytest.mark.parametrize("query", [Query(), Query(grep=""), Query(streams="_journal")])
def test_a_query_without_a_filter_or_for_the_records_is_refused(
    client: Client, query: Query
) -> None:
    with pytest.raises(Error) as raised:
        client.plan_erasure(query, "request 7")
    assert raised.value.reason is Reason.INVALID
