//! Any filter, from any cursor, in either direction, gives what a plain scan does, whatever state
//! the indexes are in.

mod fixture;
mod model;
mod nested;
mod oracle;
mod sharing;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::{env, fs};

use fastrand::Rng;
use inkwal_proto::wire::{Reply, Request};
use inkwal_proto::{Entry, QuerySpec};
use inkwal_wal::raw::Store;

use self::fixture::{Client, UIDS};
use crate::index::{self, Indexer, Verdict};
use crate::state::Daemon;

const QUERIES: usize = 100;

#[test]
fn every_query_gives_what_a_plain_scan_does() {
    let seed = env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
    eprintln!("replay with INKWAL_SEED={seed}");
    let (mut rng, dir) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
    let store = Store::real(dir.path());
    fixture::write_journal(&store, &mut fixture::flat_event, &mut rng);

    let daemon = fixture::daemon(&store);
    let all = oracle::all_entries(&daemon.reader);
    compare(&daemon, &all, &mut rng, "with no index");

    let daemon = fixture::daemon(&store);
    assert!(Indexer::new(daemon.catalog.clone()).catch_up().is_empty());
    let whole = index_files(&store);
    assert!(whole.len() >= 3);
    compare(&daemon, &all, &mut rng, "with whole indexes");

    damage(&whole, &mut rng);
    let daemon = fixture::daemon(&store);
    compare(&daemon, &all, &mut rng, "with damaged indexes");

    // The scrub finds what no query happened to touch.
    for segment in daemon.reader.view().segments() {
        let log = daemon.reader.open(&segment).unwrap();
        match index::check(&store, &log, segment, &mut |_| {}).unwrap() {
            Verdict::Damaged => daemon.catalog.spoil(&segment),
            verdict => assert_eq!(verdict, Verdict::Sound),
        }
    }
    // A new catalog stands for a restart, after which short files are noticed too.
    for daemon in [daemon, fixture::daemon(&store)] {
        assert!(Indexer::new(daemon.catalog.clone()).catch_up().is_empty());
        assert!(daemon.health.problems().is_empty());
    }
    assert!(index_files(&store) == whole, "the indexes were not made again as they had been");
}

fn compare(daemon: &Arc<Daemon>, all: &[Entry], rng: &mut Rng, state: &str) {
    let uids = [0, 0, UIDS[0], UIDS[1]];
    let (mut clients, mut answered) = (uids.map(|uid| Client::new(daemon, uid)), 0);
    for round in 0..QUERIES {
        let (client, uid) = (&mut clients[round % 4], uids[round % 4]);
        let query = oracle::random_query(all, rng);
        let what = format!("{state}, as uid {uid}: {query:?}");
        let expected = oracle::answer(all, &query, uid);
        answered += usize::from(!expected.is_empty());
        if round % 7 == 0 {
            let name = oracle::NAMES[rng.usize(..oracle::NAMES.len())];
            let values = expected.iter().flat_map(|entry| oracle::values(entry, name));
            let listed = client.list(&Request::Values { name: name.into(), query });
            assert_eq!(listed, Vec::from_iter(BTreeSet::from_iter(values)), "{name} {what}");
        } else {
            let found = client.read(&Request::Read(query)).unwrap();
            let seqs = Vec::from_iter(expected.iter().map(|entry| entry.seq()));
            assert_eq!(Vec::from_iter(found.iter().map(Entry::seq)), seqs, "{what}");
            assert!(found.iter().eq(expected), "other content {what}");
        }
    }
    assert!(answered > QUERIES / 5, "too few queries select anything for this to be a test");
    compare_figures(&mut clients[0], all);
}

fn compare_figures(client: &mut Client, all: &[Entry]) {
    let boots = all.chunk_by(|a, b| a.boot_id() == b.boot_id());
    let span = |boot: &[Entry]| {
        (boot[0].context().boot, boot[0].time_us(), boot[boot.len() - 1].time_us())
    };
    let hear = |reply: Reply<'_>| {
        let Reply::Boots(found) = reply else { panic!("{reply:?}") };
        assert!(found.iter().map(|b| (b.id, b.first_us, b.last_us)).eq(boots.clone().map(span)));
    };
    client.ask(&Request::Boots, hear).unwrap();

    let mut streams = BTreeMap::<String, (u64, u64)>::new();
    for event in all.iter().map(Entry::event) {
        let (events, bytes) = streams.entry(event.stream().into()).or_default();
        (*events, *bytes) = (*events + 1, *bytes + event.size_bytes() as u64);
    }
    let hear = |reply: Reply<'_>| {
        let Reply::Status(status) = reply else { panic!("{reply:?}") };
        let found = status.streams.into_iter().map(|each| (each.name, (each.events, each.bytes)));
        assert_eq!(BTreeMap::from_iter(found), streams);
    };
    client.ask(&Request::Status, hear).unwrap();

    let names = client.list(&Request::Names(QuerySpec::default())).join(&b' ');
    let expected = "MESSAGE ORDER PADDING PRIORITY SYSLOG_IDENTIFIER \
                    _BOOT_ID _STREAM _SYSTEMD_UNIT _UID lane msg text";
    assert_eq!(String::from_utf8(names).unwrap(), expected);
}

fn index_files(store: &Store) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(store.dir.join("index")).unwrap().map(|file| file.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

fn damage(files: &BTreeMap<PathBuf, Vec<u8>>, rng: &mut Rng) {
    for (path, whole) in files {
        let (mut bytes, at) = (whole.clone(), rng.usize(..whole.len()));
        match rng.u8(..8) {
            0 => bytes.truncate(at),
            1 => bytes[at..].fill(0),
            2 => bytes.clone_from(rng.choice(files.values()).unwrap()),
            3 => bytes.copy_within((at - at % 512).max(512).., 512),
            4 => {
                fs::remove_file(path).unwrap();
                continue;
            }
            _ => {
                (0..rng.u8(1..20)).for_each(|_| bytes[rng.usize(..whole.len())] ^= 1 << rng.u8(..8))
            }
        }
        fs::write(path, bytes).unwrap();
    }
}
