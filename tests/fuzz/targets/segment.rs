//! Any bytes in a log are read or refused and never panic, and what recovery accepts is readable.
//!
//! Random bytes would end at the first CRC. So the input describes a log and what is wrong with
//! it, and the CRCs, hashes and tags are computed afterwards.

#![no_main]

use std::sync::LazyLock;
use std::{env, fs, process};

use arbitrary::Arbitrary;
use inkwal_proto::{BootId, Event, Hash, Seq};
use inkwal_wal::raw::{
    self, Commit, CommitHeader, Identity, Manifest, Origin, Record, Scanner, Segment,
    SegmentHeader, Store, Tip,
};
use inkwal_wal::{Log, Options, WriteMode};
use libfuzzer_sys::fuzz_target;

/// Bytes to XOR, each with its offset.
type Patches = Vec<(u16, u8)>;

#[derive(Debug, Arbitrary)]
struct Input {
    recover: bool,
    segments: Vec<SegmentInput>,
    manifest: Patches,
    head: Patches,
}

#[derive(Debug, Arbitrary)]
struct SegmentInput {
    commits: Vec<CommitInput>,
    skipped_seqs: Option<(u64, bool)>,
    header: Patches,
    /// Applied last, so these do break a CRC.
    rot: Patches,
    length: Option<u16>,
}

#[derive(Debug, Arbitrary)]
struct CommitInput {
    records: Vec<(u8, Vec<u8>)>,
    body: Patches,
    count: Option<u32>,
    first_seq: Option<u64>,
    body_bytes: Option<u32>,
    time_us: u64,
}

/// A new journal, whose files each input replaces.
struct Base {
    store: Store,
    identity: Identity,
    header: SegmentHeader,
    head: Vec<u8>,
}

static BASE: LazyLock<Base> = LazyLock::new(|| {
    let store = Store::real(env::temp_dir().join(format!("inkwal-fuzz-{}", process::id())));
    Log::init(&store.dir).unwrap();
    let (reader, _) = raw::open_read_only(store.clone()).unwrap();
    let header = reader.open(&reader.view().active()).unwrap().header;
    let (identity, head) = (Identity::load(&store).unwrap(), fs::read(store.head()).unwrap());
    Base { store, identity, header: SegmentHeader { alignment: 512, ..header }, head }
});

fn patch(bytes: &mut [u8], patches: &Patches) {
    for (offset, bits) in patches {
        if let Some(at) = usize::from(*offset).checked_rem(bytes.len()) {
            bytes[at] ^= bits;
        }
    }
}

/// Patches a file that ends in a CRC, and mends that.
fn patch_under_crc(mut file: Vec<u8>, patches: &Patches) -> Vec<u8> {
    let (covered, crc) = file.split_last_chunk_mut().unwrap();
    patch(covered, patches);
    *crc = crc32c::crc32c(covered).to_le_bytes();
    file
}

fn put_commit(file: &mut Vec<u8>, segment: &SegmentHeader, tip: &mut Tip, input: &CommitInput) {
    const EVENT_KIND: u8 = 2;
    let (mut body, mut count) = (Vec::new(), 0);
    for (kind, payload) in &input.records {
        let kind = kind % 4;
        let nonce = if kind == EVENT_KIND { &[0; 16][..] } else { &[] };
        let length = (1 + nonce.len() + payload.len()) as u32;
        let record = [&length.to_le_bytes()[..], &[kind], nonce, payload].concat();
        let seq = tip.next_seq.0.wrapping_add(u64::from(count));
        let crc = crc32c::crc32c_append(crc32c::crc32c(&seq.to_le_bytes()), &record);
        body.extend(record.iter().chain(&crc.to_le_bytes()));
        count += u32::from(kind == EVENT_KIND);
    }
    patch(&mut body, &input.body);

    let body_bytes = input.body_bytes.unwrap_or(body.len() as u32);
    let padded = (raw::COMMIT_HEADER_BYTES + body_bytes as usize).next_multiple_of(512);
    let mut header = CommitHeader {
        body_bytes,
        body_crc: crc32c::crc32c(&body),
        count: input.count.unwrap_or(count),
        first_seq: input.first_seq.map_or(tip.next_seq, Seq),
        time_us: input.time_us,
        boot: BootId::default(),
        previous: tip.hash,
        hash: Hash::default(),
        tag: [0; 32],
        padded_bytes: padded as u32,
    };
    let offset = file.len() as u64;
    if let Ok((notes, leaves)) = (Commit { offset, header, body: &body, erased: &[] }).content() {
        header.hash = header.hash_with(notes, &leaves);
    }
    header.tag = header.expected_tag(&BASE.identity);
    file.extend(header.encode(segment.place(offset)).iter().chain(&body));
    file.resize(file.len().next_multiple_of(512), 0);
    tip.advance(&header);
}

fn write_log(input: &Input) -> Option<()> {
    let Base { store, identity, header, head } = &*BASE;
    let _ = fs::remove_dir_all(store.quarantine());
    fs::remove_dir_all(store.wal()).unwrap();
    fs::create_dir(store.wal()).unwrap();

    let (mut tip, mut listed) = (header.start.clone(), Vec::new());
    for segment in input.segments.iter().take(4) {
        let (skipped, origin) = match segment.skipped_seqs {
            None => (0, Origin::Rotation),
            Some((skipped, false)) => (skipped, Origin::Cut),
            Some((skipped, true)) => (skipped, Origin::Repair),
        };
        tip.next_seq.0 = tip.next_seq.0.saturating_add(skipped);
        let header = SegmentHeader { start: tip.clone(), ..header.clone() };
        let empty = Segment::starting(&tip, origin);
        let mut file = patch_under_crc(header.encode(identity), &segment.header);
        segment.commits.iter().for_each(|commit| put_commit(&mut file, &header, &mut tip, commit));
        patch(&mut file, &segment.rot);
        file.resize(segment.length.map_or(file.len(), usize::from), 0);
        fs::write(store.segment(&empty), file).unwrap();
        listed.push((empty, empty.ending(&tip)));
        (tip.segment.0, tip.offset) = (tip.segment.0 + 1, raw::SEGMENT_HEADER_BYTES);
    }

    let active = listed.pop()?.0;
    let sealed = listed.into_iter().map(|(_, whole)| whole).collect();
    let manifest =
        Manifest { version: 1, journal: identity.journal, sealed, active }.encode(identity);
    fs::write(store.manifest(), patch_under_crc(manifest, &input.manifest)).unwrap();
    let mut head = head.clone();
    patch(&mut head, &input.head);
    fs::write(store.head(), head).ok()
}

/// Reads as `inkwal -D` and `verify` do: with no identity, and on past any damage.
fn read_everything() {
    let Ok((reader, _)) = raw::open_read_only(BASE.store.clone()) else { return };
    let view = reader.view();
    let _ = (view.first_seq(), view.gaps().count());
    for segment in view.segments() {
        let Ok(file) = reader.open(&segment) else { continue };
        let mut events = Scanner::new(&file, segment);
        while let Ok(Some(_)) = events.next_event() {}
        let end = segment.end_offset.min(file.size().unwrap() + 4096);
        let mut scanner = Scanner::new(file, Segment { end_offset: end, ..segment });
        while scanner.position().offset < end {
            let Ok(Some(commit)) = scanner.next_commit() else {
                scanner.resync().unwrap();
                continue;
            };
            let _ = commit.check_hash();
            for record in commit.records() {
                if let Ok(Record::Event(stored)) = record {
                    assert!(
                        (commit.header.first_seq..commit.header.end_seq()).contains(&stored.seq)
                    );
                    let _ = Event::decode(stored.bytes).map(|event| format!("{event:?}"));
                }
            }
        }
    }
}

/// The sequence numbers that a recovery leaves readable, or `None` if it refuses.
fn recover() -> Option<Vec<Seq>> {
    let mut options = Options::default();
    options.write_mode = WriteMode::Fsync;
    let log = Log::open_with(&BASE.store.dir, &options).ok()?;
    let entries = log.replay(Seq(1)).map_while(Result::ok);
    Some(entries.map(|entry| entry.seq()).collect())
}

fuzz_target!(|input: Input| {
    if write_log(&input).is_none() {
        return;
    }
    read_everything();
    if let Some(seqs) = input.recover.then(recover).flatten() {
        assert!(seqs.is_sorted_by(|a, b| a < b));
        assert_eq!(recover(), Some(seqs), "a second recovery finds the same");
    }
});
