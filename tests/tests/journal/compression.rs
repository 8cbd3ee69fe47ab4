//! Compressed segments give the same answers as plain ones, and survive a bad block.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use inkwal_proto::{Event, JOURNAL_STREAM, Query, Reason, Value};
use inkwal_tests::{Journal, Run, fingerprint, flip_bit, overwrite, seeded, wait_until};

const BLOCK_BYTES: usize = 4096;

fn is_compressed(segment: &Path) -> bool {
    fs::read(segment).unwrap().starts_with(b"INKWALSG\x02")
}

fn size(path: &Path) -> usize {
    fs::metadata(path).unwrap().len() as usize
}

/// Events that hardly compress, so that a few of them fill many blocks.
fn noise(count: usize, bytes: usize) -> Vec<Event> {
    let mut rng = seeded();
    let event = |number| {
        let mut value = vec![0; bytes];
        rng.fill(&mut value);
        Event::message(format!("noise {number}")).with("NOISE", Value::Bytes(&value))
    };
    (0..count).map(event).collect()
}

/// A running journal whose first segment is compressed, with one event to a commit.
fn compressed(events: &[Event]) -> (Journal, PathBuf) {
    let journal = Journal::new().with("compression", "zstd").started();
    let mut producer = journal.producer();
    for event in events.chunks(1) {
        producer.append(event).durable();
    }
    journal.inkwal(["compact"]).succeeds();
    let segment = journal.segments().remove(0);
    assert!(is_compressed(&segment));
    (journal, segment)
}

/// What a user can see of a running journal, byte for byte.
fn answers(journal: &Journal) -> Vec<Vec<u8>> {
    let reads =
        ["-o export -s default -s payments", "-o json -r", "-o cat -n 3", "-o json ORDER=42"];
    let ask = |arguments: &str| journal.inkwal(arguments.split(' ')).succeeds().stdout;
    reads.into_iter().chain(["prove --seq=2 --checkpoint=before"]).map(ask).collect()
}

#[test]
fn commits_of_every_shape_read_prove_and_verify_as_before() {
    let mut journal = Journal::new().with("compression", "zstd").started();
    journal.append_numbered(0..20, 1);
    journal.append_numbered(20..4000, 1990);
    journal.append(&[noise(1, 300_000).remove(0), Event::new().field("ORDER", 42)]);
    journal.inkwal(["append", "--id", "a key", "keyed"]).succeeds();
    journal.save_checkpoint("before");
    let (before, disk_bytes) = (answers(&journal), journal.status().disk_bytes);

    assert!(journal.inkwal(["compact"]).succeeds().text().contains("and saved"));
    assert!(is_compressed(&journal.segments()[0]));
    let status = journal.status();
    assert!(status.disk_bytes < disk_bytes && status.compressed_segments == 1, "{status:?}");
    assert!(answers(&journal) == before);
    assert!(journal.inkwal(["compact"]).succeeds().text().contains("Nothing to compress"));

    journal.stop();
    fs::remove_dir_all(journal.dir().join("index")).unwrap();
    journal.audit(journal.dir(), &["before"]).succeeds();
    assert!(journal.inkwald("repair").succeeds().text().contains("Nothing to repair"));
    assert!(
        journal.inkwal(["-o", "json", "-r", "-D"]).arg(journal.dir()).succeeds().stdout
            == before[1]
    );
    journal.start();
    assert!(answers(&journal) == before);
    let last_seq = journal.status().last_seq;
    journal.inkwal(["append", "--id", "a key", "keyed"]).succeeds();
    assert_eq!(journal.status().last_seq, last_seq);
}

#[test]
fn a_journal_of_the_release_stays_in_format_1_until_compression_is_set() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/journals/format-1");
    let mut journal = Journal::uninitialised();
    journal.command("cp").arg("-r").arg(fixture.join("journal")).arg(journal.dir()).succeeds();
    journal.command("chmod").arg("600").arg(journal.dir().join("identity")).succeeds();
    journal.start();
    journal.append(&vec![Event::message("x".repeat(1000)); 200]);
    journal.inkwal(["rotate"]).succeeds();
    wait_until("an estimate", || journal.status().likely_saving_bytes > 100_000);
    assert!(journal.inkwal(["status"]).succeeds().text().contains("would save about"));
    assert!(journal.inkwal(["compact"]).finish().stderr.contains("compression = \"zstd\""));
    assert_eq!(journal.status().format, 1);
    assert!(!journal.segments().iter().any(|segment| is_compressed(segment)));
    fs::copy(fixture.join("checkpoint.txt"), journal.path("before")).unwrap();
    let before = answers(&journal);

    journal.set("compression", "zstd");
    journal.restart();
    journal.inkwal(["compact"]).succeeds();
    assert_eq!((journal.status().format, journal.status().compressed_segments), (2, 3));
    assert!(answers(&journal) == before);
    journal.audit(journal.dir(), &["before"]).succeeds();
}

#[test]
fn sealed_segments_are_compressed_unasked_unless_that_is_off() {
    let mut journal =
        Journal::new().with("segment_size", "1MiB").with("compression", "off").started();
    let messages = journal.fill_segments(3);
    assert!(journal.inkwal(["compact"]).finish().stderr.contains("\"off\""));
    assert_eq!(journal.status().compressed_segments, 0);
    journal.stop();

    let mut serve = journal.inkwald("serve");
    journal.start_with(serve.arg("--socket").arg(journal.socket()));
    wait_until("compression", || journal.status().compressed_segments == 2);
    assert!(journal.messages() == messages);
    // Uncompressed, the journal would be past this bound.
    journal.inkwal(["vacuum", "--size", "1M"]).succeeds();
    assert_eq!(journal.status().segments, 3);
}

#[test]
fn any_one_bad_block_loses_nothing_and_is_reported_until_it_is_healed() {
    let (mut journal, segment) = compressed(&noise(3, 2000));
    let whole = journal.inkwal(["-o", "export"]).succeeds().stdout;
    journal.stop();
    let good = fs::read(&segment).unwrap();
    let mut rng = seeded();
    for block in 0..good.len() / BLOCK_BYTES {
        eprintln!("block {block}");
        match block % 3 {
            0 => overwrite(&segment, block * BLOCK_BYTES, &[0; BLOCK_BYTES]),
            _ => flip_bit(&segment, block * BLOCK_BYTES + rng.usize(..BLOCK_BYTES), rng.u8(..8)),
        }
        let read = journal.inkwal(["-o", "export", "-D"]).arg(journal.dir()).succeeds();
        assert!(read.stdout == whole);
        journal.inkwald("verify").exits(65).says("1 bad block");

        journal.start();
        wait_until("the healing", || journal.status().healed_segments_total == 1);
        let status = journal.status();
        assert!(status.is_healthy() && status.bad_blocks_total == 1, "{status:?}");
        let records = journal.read(Query::new().stream(JOURNAL_STREAM).matching("KIND", "heal"));
        assert_eq!(records.len(), block + 1);
        journal.stop();
        assert!(fs::read(&segment).unwrap() == good);
    }
    journal.inkwald("verify").succeeds();
}

#[test]
fn a_plain_header_that_lands_on_the_first_block_loses_nothing() {
    let (mut journal, segment) = compressed(&noise(8, 2000));
    let messages = journal.messages();
    journal.stop();
    overwrite(&segment, 0, &fs::read(&journal.segments()[1]).unwrap()[..BLOCK_BYTES]);
    assert!(journal.inkwald("repair").succeeds().text().contains("Nothing to repair"));
    journal.start();
    assert_eq!(journal.messages(), messages);
    wait_until("the healing", || journal.status().healed_segments_total == 1);
}

#[test]
fn a_read_or_the_scrub_has_a_running_daemon_heal_a_segment() {
    let (mut journal, segment) = compressed(&noise(8, 2000));
    let messages = journal.messages();
    File::options()
        .write(true)
        .open(&segment)
        .unwrap()
        .set_len((size(&segment) - 4096) as u64)
        .unwrap();
    flip_bit(&segment, 8, 0);
    assert_eq!(journal.messages(), messages);
    wait_until("a healing after the read", || journal.status().healed_segments_total == 1);

    journal.set("scrub_interval", "100ms");
    journal.restart();
    flip_bit(&segment, size(&segment) - 1, 0);
    wait_until("a healing after the scrub", || journal.status().healed_segments_total == 1);
    journal.inkwald("verify").succeeds();
}

#[test]
fn what_parity_cannot_mend_is_refused_and_costs_only_its_frames() {
    let events = noise(150, 4000);
    // The header, a frame in the middle, and the table.
    for first_block in [0, 50, usize::MAX] {
        let (mut journal, segment) = compressed(&events);
        journal.stop();
        let first_block = first_block.min(size(&segment) / BLOCK_BYTES - 4);
        overwrite(&segment, first_block * BLOCK_BYTES, &[7; 4 * BLOCK_BYTES]);
        journal.refuses_to_start(65);
        journal.inkwald("verify").exits(65);
        journal.inkwal(["-D"]).arg(journal.dir()).exits(65);

        journal.inkwald("repair").arg("--yes").succeeds();
        journal.inkwald("verify").succeeds();
        journal.start();
        let kept = journal.read(Query::new());
        assert!(kept.iter().all(|entry| *entry.event() == events[entry.seq().0 as usize - 1]));
        // A frame holds 17 of these events, and the damage touches at most two frames.
        assert!((150 - 34..150).contains(&kept.len()), "{} events are left", kept.len());
    }
}

#[test]
fn a_frame_that_is_forged_or_claims_a_huge_size_is_damage() {
    /// Where the first frame's size in the uncompressed layout lies, and its first nonce.
    const PLACES: [usize; 2] = [BLOCK_BYTES + 10 + 19, BLOCK_BYTES + 10 + 72];
    for place in PLACES {
        let (mut journal, segment) = compressed(&noise(8, 100));
        journal.stop();
        let mut bytes = fs::read(&segment).unwrap();
        bytes[place] ^= 0x7f;
        let covered = [&1u64.to_le_bytes()[..], &bytes[BLOCK_BYTES..2 * BLOCK_BYTES - 4]].concat();
        let crc = crc32c::crc32c(&covered).to_le_bytes();
        bytes[2 * BLOCK_BYTES - 4..2 * BLOCK_BYTES].copy_from_slice(&crc);
        fs::write(&segment, bytes).unwrap();

        journal.audit(&journal.copy_log("copy"), &[]).exits(65);
        assert!(journal.refuses_to_start(65).contains("compressed frame"));
    }
}

#[test]
fn an_edited_segment_is_never_compressed() {
    let journal = Journal::new().with("compression", "zstd").started();
    journal.append(&[Event::message("to alice")]);
    journal.inkwal(["rotate"]).succeeds();
    let span = journal.locate("alice");
    overwrite(&span.segment, span.range.start, b"MALLY");
    let before = fingerprint(&journal.dir().join("wal")).remove(&span.segment);
    journal.inkwal(["compact"]).exits(65);
    assert_eq!(fingerprint(&journal.dir().join("wal")).remove(&span.segment), before);
    assert_eq!(journal.reader().read(Query::new()).unwrap_err().reason(), Reason::Damaged);
    assert!(!journal.status().is_healthy());
}

#[test]
fn a_backup_whose_active_segment_was_compressed_while_it_was_copied_is_whole() {
    for restores in [false, true] {
        let mut journal = Journal::new().with("compression", "zstd").started();
        journal.append_numbered(1..4, 1);
        let backup = journal.copy_log("backup");
        journal.append_numbered(4..7, 1);
        journal.inkwal(["compact"]).succeeds();
        let segment = journal.segments().remove(0);
        fs::copy(&segment, backup.join(segment.file_name().unwrap())).unwrap();
        let mut messages = journal.messages();
        journal.stop();

        journal.put_back(&backup);
        if restores {
            journal.inkwald("repair").args(["--restored", "--yes"]).succeeds();
        }
        journal.start();
        journal.append_numbered(7..8, 1);
        messages.push("event 7".to_owned());
        assert_eq!(journal.messages(), messages);
        journal.stop();
        journal.inkwald("verify").succeeds();
    }
}

#[test]
fn readers_a_backup_and_retention_run_beside_rewrites() {
    let journal = Journal::new().with("compression", "zstd").started();
    journal.append_numbered(0..100, 50);
    let done = AtomicBool::new(false);
    let until_done = |work: &dyn Fn()| {
        while !done.load(Ordering::Relaxed) {
            work();
        }
    };
    let check = |messages: Vec<String>| {
        let numbers = Vec::from_iter(messages.iter().map(|text| text[6..].parse::<u64>().unwrap()));
        assert!(numbers.is_sorted_by(|a, b| a < b) && !numbers.is_empty());
    };
    // The documented recipe, which starts again if retention drops a segment meanwhile.
    let back_up = || {
        let script = "rm -rf copy; mkdir copy; cd journal/wal; cp head manifest ../../copy && cp ./*.wal ../../copy";
        let first = journal.status().first_seq;
        let copied = journal.command("sh").args(["-c", script]).finish();
        if copied.status.success() && journal.status().first_seq == first {
            check(journal.inkwal(["-o", "cat", "-D", "copy"]).succeeds().lines());
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| until_done(&|| check(journal.messages())));
        scope.spawn(|| until_done(&back_up));
        let writer = scope.spawn(|| {
            for round in 1..8 {
                journal.append_numbered(round * 100..round * 100 + 100, 50);
                let compact = journal.inkwal(["compact"]).background();
                journal.inkwal(["vacuum", "--before", &(round * 50).to_string()]).succeeds();
                compact.wait().exited(0);
            }
        });
        let written = writer.join();
        done.store(true, Ordering::Relaxed);
        written.unwrap();
    });
    journal.inkwald("verify").succeeds();
    assert_eq!(journal.segments().len() as u64, journal.status().segments);
}
