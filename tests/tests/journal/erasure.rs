//! `inkwal erase` takes events out of every file, and changes nothing else.

use std::fs;
use std::path::Path;

use inkwal_proto::{Event, Query, Seq};
use inkwal_tests::{Journal, Run, fingerprint, overwrite, seeded, wait_until};
use inkwal_wal::raw::{self, Manifest, Origin, SEGMENT_HEADER_BYTES, Store};

const BLOCK_BYTES: usize = 4096;

#[track_caller]
fn erase(journal: &Journal, filters: &str) {
    let mut command = journal.inkwal(["erase", "--reason", "a test", "--yes"]);
    command.args(filters.split(' ')).succeeds();
}

/// Every file of the journal, and every segment decompressed too.
fn all_bytes(dir: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    fingerprint(dir).keys().for_each(|path| bytes.extend(fs::read(path).unwrap_or_default()));
    let (reader, _) = raw::open_read_only(Store::real(dir)).unwrap();
    for segment in reader.view().segments() {
        let mut plain = vec![0; (segment.end_offset - SEGMENT_HEADER_BYTES) as usize];
        let file = reader.open(&segment).unwrap();
        let read = file.read_at(&mut plain, SEGMENT_HEADER_BYTES, segment.end_offset).unwrap();
        assert_eq!(read, plain.len());
        bytes.extend(plain);
    }
    bytes
}

fn holds(bytes: &[u8], needle: &[u8]) -> bool {
    memchr::memmem::find(bytes, needle).is_some()
}

#[test]
fn no_file_holds_a_marker_or_a_hash_of_it_afterwards() {
    let mut rng = seeded();
    let markers: [String; 7] = std::array::from_fn(|_| format!("m{:032x}", rng.u128(..)));
    let [message, field, keyed, document, stream, large, torn] = &markers;
    let mut journal = Journal::new().started();
    let doomed = |event: Event| event.field("DOOMED", 1);
    journal.append(&[Event::message("kept 1"), doomed(Event::message(message))]);
    journal.append(&[doomed(Event::new().field("SECRET", field)), Event::message("kept 2")]);
    let append_keyed = |journal: &Journal| {
        let arguments = ["append", "--id", "a key", "--field", "DOOMED=1", keyed];
        journal.inkwal(arguments).succeeds().stdout
    };
    let receipt = append_keyed(&journal);
    journal.inkwal(["compact"]).succeeds();
    for version in [document, "newer"] {
        journal.inkwal(["put", "-s", "people", "alice", &format!("\"{version}\"")]).succeeds();
        journal.inkwal(["rotate"]).succeeds();
    }
    journal.append(&[doomed(Event::new().in_stream(stream))]);
    journal.append(&[doomed(Event::message(large.repeat(10_000))), Event::message("kept 3")]);
    journal.inkwal(["rotate"]).succeeds();
    journal.append(&[doomed(Event::message(message))]);
    fs::create_dir(journal.dir().join("quarantine")).unwrap();
    fs::write(journal.dir().join("quarantine/torn"), torn).unwrap();
    wait_until("the indexes", || journal.status().streams.iter().any(|it| it.name == *stream));

    // The key's note holds this hash of its batch, and so does each later snapshot.
    let batch = inkwal_tests::batch(&[journal.read(Query::new().grep(keyed))[0].event().clone()]);
    let key = inkwal_proto::hash::domain("inkwal 1 keyed batch");
    let hash = blake3::keyed_hash(&key, &batch).as_bytes()[..16].to_vec();
    let needles = Vec::from_iter(markers.iter().map(String::as_bytes).chain([&hash[..]]));
    let before = all_bytes(journal.dir());
    assert!(needles.iter().all(|needle| holds(&before, needle)));

    erase(&journal, "DOOMED=1 + DOC_KEY=alice");
    for _restart in 0..2 {
        let after = all_bytes(journal.dir());
        for needle in &needles {
            assert!(!holds(&after, needle), "{} is still there", needle.escape_ascii());
        }
        assert_eq!(journal.messages(), ["kept 1", "kept 2", "kept 3"]);
        assert!(journal.status().streams.iter().all(|it| it.name != *stream));
        assert_eq!(append_keyed(&journal), receipt);
        assert_eq!(journal.messages().len(), 3, "a retry stored the event again");
        journal.inkwald("verify").succeeds();
        journal.restart();
    }
}

#[test]
fn an_erasure_deletes_the_copy_that_an_interrupted_restore_left() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("a secret")]);
    let (segment, staged) = (journal.segments().remove(0), journal.dir().join("restore.tmp/wal"));
    let copy = staged.join(segment.file_name().unwrap());
    fs::create_dir_all(&staged).unwrap();
    fs::copy(&segment, &copy).unwrap();
    erase(&journal, "-g secret");
    assert!(!copy.exists());
}

#[test]
fn cursors_checkpoints_and_the_neighbours_proofs_stay_good_and_the_auditor_must_agree() {
    let mut journal = Journal::of_four_segments();
    journal.save_checkpoint("before");
    let prove = |journal: &Journal| {
        journal.inkwal(["prove", "--seq=10", "--checkpoint=before"]).succeeds().stdout
    };
    let (mut entries, proof) = (journal.read(Query::new()), prove(&journal));
    let erased = entries.remove(8);
    erase(&journal, "--seq 9");

    assert_eq!(journal.read(Query::new()), entries);
    assert_eq!(journal.read(Query::new().after(erased.cursor())), entries[8..]);
    assert_eq!(prove(&journal), proof);
    journal.stop();
    let audit = || journal.audit(journal.dir(), &["before"]);
    assert!(journal.audit(journal.dir(), &[]).succeeds().text().contains("erased: 1 event: 9"));
    audit().exits(65).says("--allow-erased 25");
    audit().args(["--allow-erased", "24"]).exits(65);
    for allowed in ["25", "all"] {
        audit().args(["--allow-erased", allowed]).succeeds();
    }
    let read = || {
        let mut command = journal.inkwal(["-o", "cat", "-D", "journal", "--checkpoint", "before"]);
        command.args(["--key", &journal.key()]);
        command
    };
    read().exits(65);
    assert_eq!(read().args(["--allow-erased", "25"]).succeeds().lines().len(), 23);
}

#[test]
fn a_segment_that_is_put_back_is_erased_again_and_never_served() {
    let mut journal = Journal::of_four_segments().with("startup_check", "tail");
    let segment = journal.segments().remove(1);
    let old = fs::read(&segment).unwrap();
    erase(&journal, "--seq 9");
    let messages = journal.messages();
    journal.stop();
    fs::write(&segment, old).unwrap();
    journal.inkwald("verify").succeeds().says("still hold the content of 1 erased event");

    assert_eq!(journal.inkwal(["-o", "cat", "-D", "journal"]).succeeds().lines(), messages);
    journal.start();
    assert_eq!(journal.messages(), messages);
    wait_until("the erasure", || fs::read(&segment).unwrap()[8] == 2);
    journal.stop();
    assert!(!holds(&all_bytes(journal.dir()), b"event 9"));
}

#[test]
fn a_manifest_that_hides_an_erasure_from_a_plain_read_fails_verification() {
    let mut journal = Journal::of_four_segments();
    erase(&journal, "--seq 9");
    journal.stop();
    let copy = journal.copy_log("copy");
    let path = copy.join("manifest");
    let mut manifest = Manifest::decode(&path, &fs::read(&path).unwrap(), None).unwrap();
    manifest.sealed.iter_mut().for_each(|segment| segment.origin = Origin::Rotation);
    manifest.active.origin = Origin::Rotation;
    fs::write(&path, manifest.encode(&journal.false_identity())).unwrap();
    journal.audit(&copy, &[]).exits(65).says("hides the erasure");
}

#[test]
fn a_repair_that_loses_the_record_or_the_statement_keeps_the_erasure() {
    let mut journal = Journal::of_four_segments();
    erase(&journal, "--seq 9");
    let messages = journal.messages();
    journal.stop();
    journal.inkwald("repair").args(["--drop-after", "24", "--yes"]).succeeds();
    let listed = journal.inkwald("verify").succeeds();
    assert!(
        listed.text().contains("erased: 1 event: 9 (recorded as event 25)"),
        "{}",
        listed.text()
    );

    // Without its header, the segment's commits are copied to a new one.
    let segment = journal.segments().remove(1);
    let blocks = fs::metadata(&segment).unwrap().len() as usize / BLOCK_BYTES;
    overwrite(&segment, 0, &[7; BLOCK_BYTES]);
    overwrite(&segment, (blocks - 3) * BLOCK_BYTES, &[7; 3 * BLOCK_BYTES]);
    journal.inkwald("repair").arg("--yes").succeeds();
    assert!(journal.inkwald("verify").succeeds().text().contains("erased: 1 event: 9"));
    assert_eq!(journal.started().messages(), messages);
}

#[test]
fn a_repair_that_loses_an_erasures_snapshot_keeps_the_consumers_and_the_other_keys() {
    let mut journal = Journal::new().started();
    let append = |journal: &Journal, key: &str| {
        journal.inkwal(["append", "--id", key, key]).succeeds().stdout
    };
    let receipt = append(&journal, "kept");
    journal.inkwal(["--consumer", "mailer"]).succeeds();
    append(&journal, "secret");
    // So many events make the rotation write a snapshot, which has the erased event's key.
    journal.append_numbered(0..3000, 100);
    journal.inkwal(["rotate"]).succeeds();
    let last = journal.append(&[Event::message("last")]).seq().to_string();
    erase(&journal, "-g secret");
    journal.stop();
    journal.inkwald("repair").args(["--drop-after", &last, "--yes"]).succeeds();

    journal.start();
    assert_eq!(journal.status().consumers.len(), 1);
    assert_eq!(append(&journal, "kept"), receipt);
}

#[test]
fn a_range_that_begins_or_ends_in_erased_events_gives_exactly_the_others() {
    let mut journal = Journal::new().started();
    journal.append_numbered(1..9, 4);
    erase(&journal, "-g [1456]$");
    for has_index in [true, false] {
        for (first, last) in (1..9).flat_map(|first| (first..9).map(move |last| (first, last))) {
            let mut kept = vec![2, 3, 7, 8];
            kept.retain(|seq| (first..=last).contains(seq));
            let read = |query| Vec::from_iter(journal.read(query).iter().map(|it| it.seq().0));
            let query = Query::new().seqs(Seq(first)..=Seq(last));
            assert_eq!(read(query.clone()), kept, "{first} to {last}");
            kept.reverse();
            assert_eq!(read(query.reverse()), kept, "{last} back to {first}");
        }
        assert_eq!(journal.inkwal(["stats"]).succeeds().text().trim(), "4");
        if has_index {
            journal.stop();
            // A file in the folder's place keeps the daemon from making indexes.
            let _ = fs::remove_dir_all(journal.dir().join("index"));
            fs::write(journal.dir().join("index"), "").unwrap();
            journal.start();
        }
    }
}

#[test]
fn a_second_try_fails_while_the_events_are_still_on_disk() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("a secret")]);
    // The erasure cannot delete a folder, and so stops after its record.
    fs::create_dir_all(journal.dir().join("quarantine/folder")).unwrap();
    let attempt = || journal.inkwal(["erase", "--reason", "a test", "--yes", "-g", "secret"]);
    attempt().finish().says("still on disk");
    attempt().exits(69).says("still on disk");
}

#[test]
fn under_a_hold_an_erasure_does_not_delete_the_quarantine() {
    let mut journal = Journal::new();
    journal.configure("hold = [\"payments\"]");
    journal.start();
    journal.append_numbered(1..3, 1);
    let kept = journal.dir().join("quarantine/torn");
    fs::create_dir(journal.dir().join("quarantine")).unwrap();
    fs::write(&kept, "a payment").unwrap();
    let mut refused = journal.inkwal(["erase", "--reason", "x", "--yes", "-g", "event 1"]);
    refused.exits(77).says("legal hold");
    assert!(kept.exists() && journal.messages().len() == 2);
}
