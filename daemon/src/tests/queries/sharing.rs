//! What one user's queries can cost another's, and what the catalog keeps of many streams.

use inkwal_proto::wire::{Reply, Request};
use inkwal_proto::{Event, Query, Reason};
use inkwal_wal::Options;
use inkwal_wal::raw::{self, Host, Room, Store};

use super::fixture::{self, Client, UIDS};
use crate::index::Indexer;

/// A journal with a segment for each batch.
fn journal(batches: &[Vec<Event>]) -> (Store, tempfile::TempDir) {
    let dir = tempfile::tempdir().unwrap();
    let (store, host) = (Store::real(dir.path()), || Host::real().unwrap());
    raw::init(&store, &mut host()).unwrap();
    let opened = raw::open(store.clone(), &Options::default(), host(), &mut |_, _| {});
    let (mut writer, sender) = (opened.unwrap().writer, crate::os::own_sender());
    for batch in batches {
        let size_bytes = batch.iter().map(|event| event.size_bytes() + 1000).sum();
        let mut draft = writer.begin(size_bytes, Room::Shared).unwrap();
        for event in batch {
            draft.hash_and_add(&sender, event);
        }
        draft.commit().unwrap();
        writer.rotate(Room::Shared).unwrap();
    }
    writer.close().unwrap();
    (store, dir)
}

#[test]
fn readers_that_freeze_keep_neither_workers_nor_memory_from_anyone() {
    let (store, _dir) = journal(&[vec![Event::message("x".repeat(7 << 20)).in_stream("public")]]);
    let (daemon, read) = (fixture::daemon(&store), Request::Read(Query::new().0));
    let first = Client::new(&daemon, UIDS[1]);
    let mut frozen = Vec::from_iter((0..20).map(|_| first.beside(UIDS[1])));
    frozen.iter_mut().for_each(|client| client.send(&read));
    frozen.iter_mut().for_each(Client::await_answer);
    for uid in [0, UIDS[2]] {
        assert_eq!(first.beside(uid).read(&read).unwrap().len(), 1);
    }
}

#[test]
fn the_user_with_the_largest_filters_is_refused_and_another_is_not() {
    let (store, _dir) = journal(&[vec![Event::message("a")]]);
    let first = Client::new(&fixture::daemon(&store), UIDS[1]);
    let large = Request::Read(Query::new().matching("A", "x".repeat(1_000_000)).follow().0);
    let follow = |uid| {
        let mut client = first.beside(uid);
        client.ask(&large, |reply| assert!(matches!(reply, Reply::CaughtUp(_)))).map(|()| client)
    };
    let flood = Vec::from_iter((0..100).map_while(|_| follow(UIDS[1]).ok()));
    assert!((10..40).contains(&flood.len()), "{} followers", flood.len());
    assert!(follow(UIDS[1]).is_err_and(|problem| problem.to_string().contains("uid 70002")));
    assert!(follow(UIDS[2]).is_ok() && follow(0).is_ok());
}

#[test]
fn a_filter_that_is_too_slow_on_one_event_is_refused_in_both_directions() {
    let (store, _dir) = journal(&[vec![Event::message("x".repeat(1 << 20))]]);
    let mut client = Client::new(&fixture::daemon(&store), 0);
    let many = (0..4000).fold(Query::new(), |all, n| all.excluding(&format!("F{n}"), ""));
    for query in [many.clone(), many.reverse()] {
        let problem = client.read(&Request::Read(query.0)).unwrap_err();
        assert!(problem.reason() == Reason::Limit && problem.to_string().contains("event 1."));
    }
}

#[test]
fn many_stream_names_are_kept_once_and_not_for_each_segment() {
    let streams = Vec::from_iter((0..200).map(|n| Event::new().in_stream(&format!("s{n:0100}"))));
    let (store, _dir) = journal(&[streams.clone(), streams.clone(), streams]);
    let daemon = fixture::daemon(&store);
    assert!(Indexer::new(daemon.catalog.clone()).catch_up().is_empty());
    let (catalog, view) = (&daemon.catalog, daemon.reader.view());
    for segment in &view.manifest.sealed {
        let kept = catalog.known(segment).summary;
        assert_eq!((kept.streams.len(), kept.appended().events), (0, 200));
        assert_eq!(catalog.summary(segment).unwrap().streams.len(), 200);
    }
    let totals = catalog.streams(&view);
    assert_eq!(Vec::from_iter(totals.streams.values().map(|tally| tally.events)), [3; 200]);
}
