use std::fs;
use std::path::Path;
use std::sync::Arc;

use inkwal_wal::raw::{self, Segment, SegmentFile, Store};
use inkwal_wal::{Event, Log};

use super::file::index_path;
use super::run::MAX_BLOCKS;
use super::{BlockSet, Catalog, IndexFile, Indexer, Term, Verdict, check};

/// Appends enough for two runs, with events like those of a busy service.
fn fill(dir: &Path, state: &str) {
    let event = |n: u32| {
        Event::message(format!(
            "order {n} for customer {} moved to state {state} on lane {}",
            n * 7,
            n % 7
        ))
        .field("PRIORITY", 6)
        .field("SYSLOG_IDENTIFIER", format!("svc{}", n % 20))
        .field("REQUEST_ID", format!("{n:032x}"))
        .field("ORDER", n)
    };
    Log::open(dir).unwrap().append(&Vec::from_iter((0..25_000).map(event))).unwrap();
}

fn open(dir: &Path) -> (Store, SegmentFile, Segment, Arc<Catalog>) {
    let (reader, _) = raw::open_read_only(Store::real(dir)).unwrap();
    let segment = reader.view().active();
    (Store::real(dir), reader.open(&segment).unwrap(), segment, Catalog::new(reader).into())
}

fn indexed() -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    Log::init(dir.path()).unwrap();
    fill(dir.path(), "paid");
    assert!(Indexer::new(open(dir.path()).3).catch_up().is_empty());
    dir
}

#[test]
fn the_active_segment_has_a_small_index_that_narrows_a_value_to_its_block() {
    let dir = indexed();
    let (store, log, segment, _) = open(dir.path());
    let index = IndexFile::open(&store, &log, segment);
    assert_eq!(index.runs.len(), 2);
    assert!(index.size_bytes() < 12 * index.end().seq.0, "{} bytes", index.size_bytes());

    let mut run = index.runs().next().unwrap();
    let found = run.blocks_with(Term::new(b"ORDER", b"777")).unwrap();
    let holder = run.blocks().unwrap().partition_point(|block| block.start.seq.0 <= 778) - 1;
    assert_eq!(Vec::from_iter((0..MAX_BLOCKS).filter(|block| found.contains(*block))), [holder]);
    assert_eq!(run.blocks_with(Term::new(b"PRIORITY", b"3")), Some(BlockSet::NONE));
}

#[test]
fn an_index_that_would_hide_events_is_told_from_one_that_is_only_damaged() {
    let dir = indexed();
    let (store, log, segment, _) = open(dir.path());
    let (path, verdict) =
        (index_path(&store, &segment), || check(&store, &log, segment, &mut |_| {}));
    assert_eq!(verdict().unwrap(), Verdict::Sound);

    let (index, whole) = (IndexFile::open(&store, &log, segment), fs::read(&path).unwrap());
    let (body, mut bytes) = (index.runs[0].body, whole.clone());
    bytes[2000] ^= 1;
    fs::write(&path, &bytes).unwrap();
    assert_eq!(verdict().unwrap(), Verdict::Damaged);

    // A page of keys is emptied, with a CRC to match. The damaged page must not cover for it.
    let mut forged = Vec::new();
    body.put(&mut forged, &[0; 101 * 508]);
    bytes[101 * 512..102 * 512].copy_from_slice(&forged[100 * 512..]);
    fs::write(&path, &bytes).unwrap();
    assert!(
        matches!(verdict().unwrap(), Verdict::Misleading(damage) if damage.offset == 101 * 512)
    );

    // So is a header that claims other times.
    let (reader, mut run) = (index.runs().next().unwrap(), index.runs[0].run.clone());
    fs::write(&path, &whole).unwrap();
    run.times.max_us -= 1;
    let forged =
        run.encode(&log.header, &reader.summary().unwrap(), &reader.blocks().unwrap(), &[]);
    fs::write(&path, forged).unwrap();
    assert!(matches!(verdict().unwrap(), Verdict::Misleading(damage) if damage.offset == 0));
}

#[test]
fn an_index_of_a_history_that_was_rolled_back_is_not_used() {
    let dir = tempfile::tempdir().unwrap();
    Log::init(dir.path()).unwrap();
    let files = fs::read_dir(dir.path().join("wal")).unwrap().map(|file| file.unwrap().path());
    let backup = Vec::from_iter(files.map(|path| (fs::read(&path).unwrap(), path)));
    fill(dir.path(), "paid");
    assert!(Indexer::new(open(dir.path()).3).catch_up().is_empty());

    backup.iter().for_each(|(bytes, path)| fs::write(path, bytes).unwrap());
    fill(dir.path(), "lost");
    let (store, log, segment, catalog) = open(dir.path());
    assert!(IndexFile::open(&store, &log, segment).runs.is_empty());
    assert!(Indexer::new(catalog).catch_up().is_empty());
    assert_eq!(IndexFile::open(&store, &log, segment).runs.len(), 2);
}
