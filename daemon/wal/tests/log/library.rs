//! Appending and reading.

use std::fs;

use inkwal_wal::{Error, Event, Log, Reason, Seq, Value, WriteMode};

use crate::fixture::{Folder, events};

#[test]
fn a_batch_comes_back_by_number_and_by_replay() {
    let folder = Folder::new();
    let mut log = folder.open().unwrap();
    assert_eq!((log.first_seq(), log.last_seq()), (None, None));
    let batch = [
        Event::message("one").in_stream("a"),
        Event::new().with("B", Value::Bytes(b"\0\xff")).with("B", Value::Json("[1e999]")),
        Event::new(),
    ];
    let receipts = [log.append(&batch).unwrap(), log.append(&batch).unwrap()];
    assert_eq!(receipts.map(|receipt| (receipt.seq().0, receipt.last_seq().0)), [(1, 3), (4, 6)]);
    drop(log);

    let log = folder.open().unwrap();
    assert_eq!((log.first_seq(), log.last_seq()), (Some(Seq(1)), Some(Seq(6))));
    let fifth = log.get(Seq(5)).unwrap().unwrap();
    assert_eq!((fifth.event(), fifth.commit_hash()), (&batch[1], receipts[1].commit_hash()));
    assert_eq!([0, 7].map(|seq| log.get(Seq(seq)).unwrap()), [None, None]);
    let replayed = log.replay(Seq(3)).map(|entry| entry.unwrap().event().clone());
    assert!(replayed.eq([2, 0, 1, 2].map(|at| batch[at].clone())));
}

#[test]
fn every_mode_carries_on_from_every_other_across_rotations() {
    use WriteMode::{Direct, DirectDsync, Fsync};
    let mut folder = Folder::new();
    for (round, mode) in (0..).zip([Direct, Fsync, DirectDsync, Direct, DirectDsync, Fsync, Direct])
    {
        folder.options.write_mode = mode;
        folder.append(3 * round + 1..=3 * round + 3);
    }
    assert_eq!(folder.messages(), events(1..=21));
    assert_eq!(folder.segments().len(), 11);
}

#[test]
fn a_batch_with_one_bad_event_stores_nothing() {
    let folder = Folder::new();
    let mut log = folder.open().unwrap();
    let deep = "[".repeat(129) + &"]".repeat(129);
    let json = ["1,\"_UID\":0", "[1,\n2]", "", "{", &deep].map(Value::Json);
    let mut bad = Vec::from(json.map(|value| Event::new().with("J", value)));
    bad.extend(["_UID", "__SEQNUM", "_"].map(|name| Event::new().field(name, 0)));
    bad.extend(["", "_journal", &"s".repeat(256)].map(|stream| Event::new().in_stream(stream)));
    for event in bad {
        let refused = log.append(&[Event::message("good"), event.clone()]);
        assert!(matches!(refused, Err(Error::Refused(_))), "{event:?}");
    }
    let empty = log.append(&[]);
    assert!(matches!(empty, Err(Error::Refused(why)) if why.reason() == Reason::Invalid));

    let odd = Event::new().field("_id", 1).field("__v", 2).field("", 3);
    let odd = odd.with("J", Value::Json(&deep[1..257])).with("J", Value::Json(r#""[\"\ud83d""#));
    assert_eq!(log.append(&[odd]).unwrap().seq(), Seq(1));
}

#[test]
fn only_one_writer_has_the_journal_and_only_init_makes_one() {
    let folder = Folder::new();
    let log = folder.open().unwrap();
    assert!(matches!(folder.open(), Err(Error::Locked(_))));
    drop(log);
    assert!(matches!(Log::init(folder.path("")), Err(Error::Exists(_))));
    assert!(matches!(Log::open(folder.path("elsewhere")), Err(Error::Missing(_))));
    assert!(!folder.path("elsewhere").exists());
}

#[test]
fn nothing_is_acknowledged_into_a_deleted_segment() {
    let folder = Folder::new();
    let mut log = folder.open().unwrap();
    fs::remove_file(&folder.segments()[0]).unwrap();
    assert!(matches!(log.append(&[Event::new()]), Err(Error::Missing(_))));
    assert!(matches!(log.append(&[Event::new()]), Err(Error::Stopped(_))));
}

#[test]
fn damage_met_by_a_replay_is_its_last_item() {
    let folder = Folder::with_events(5);
    let log = folder.open().unwrap();
    folder.spoil(3);
    let items = Vec::from_iter(log.replay(Seq(1)));
    assert!(matches!(items[..], [Ok(_), Ok(_), Err(Error::Damaged(_))]), "{items:?}");
}
