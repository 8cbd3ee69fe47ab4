//! The power fails under load, and every acknowledged event is still there.

use std::sync::Mutex;
use std::thread;

use inkwal_proto::{Event, Query, Receipt};
use inkwal_tests::{Answer, Journal, Run, WRITE_MODES, seeded, wait_until};

use crate::tamper::{SYNCS, tamper};
use crate::volume::Volume;

type Acknowledged = Vec<(Receipt, Vec<Event>)>;

/// Cuts the power once four busy producers have had `wanted` receipts.
fn load_and_cut(volume: &Volume, journal: &mut Journal, wanted: usize, seed: u64) -> Acknowledged {
    let acknowledged = Mutex::new(Vec::new());
    thread::scope(|scope| {
        for number in 0..4 {
            let (mut producer, acknowledged) = (journal.producer(), &acknowledged);
            let mut rng = fastrand::Rng::with_seed(seed.wrapping_add(number));
            scope.spawn(move || {
                loop {
                    let event = Event::message("x".repeat(rng.usize(..8000)));
                    let events = vec![event.field("BATCH", rng.u64(..)); 3];
                    let Answer::Durable(receipt) = producer.append(&events) else { break };
                    acknowledged.lock().unwrap().push((receipt, events));
                }
            });
        }
        wait_until("receipts", || acknowledged.lock().unwrap().len() >= wanted);
        volume.cut_power(journal);
    });
    acknowledged.into_inner().unwrap()
}

fn lost_batches(journal: &Journal, acknowledged: &Acknowledged) -> usize {
    let entries = journal.read(Query::new());
    assert!(entries.is_sorted_by(|a, b| a.seq() < b.seq()));
    assert!(entries.chunk_by(|a, b| a.event() == b.event()).all(|batch| batch.len() == 3));
    let kept = |(receipt, events): &&(Receipt, Vec<Event>)| {
        let Ok(at) = entries.binary_search_by_key(&receipt.seq(), |entry| entry.seq()) else {
            return false;
        };
        entries[at].event() == &events[0] && entries[at].commit_hash() == receipt.commit_hash()
    };
    acknowledged.len() - acknowledged.iter().filter(kept).count()
}

#[test]
fn no_acknowledged_event_is_lost_in_any_write_mode() {
    let mut rng = seeded();
    for mode in WRITE_MODES {
        let volume = Volume::ext4(512);
        let mut journal =
            volume.journal(mode).with("segment_size", "1MiB").with("compression", "zstd").started();
        let mut acknowledged = Vec::new();
        for _ in 0..8 {
            acknowledged.extend(load_and_cut(
                &volume,
                &mut journal,
                rng.usize(40..200),
                rng.u64(..),
            ));
            journal.start();
            assert_eq!(lost_batches(&journal, &acknowledged), 0, "{mode}");
        }
        assert!(journal.status().segments > 3);
        journal.inkwald("verify").succeeds();
    }
}

#[test]
fn the_test_sees_a_loss_when_syncs_only_pretend() {
    let volume = Volume::ext4(256);
    let mut journal = volume.journal("fsync").started();
    let _strace = tamper(&journal, None, SYNCS, "retval=0");
    let acknowledged = load_and_cut(&volume, &mut journal, 20, 0);
    // A head mark that did reach the disk would make the daemon notice the loss by itself.
    if journal.inkwald("verify").finish().status.code() != Some(65) {
        assert!(lost_batches(&journal.started(), &acknowledged) > 0);
    }
}

#[test]
fn a_new_journal_survives_a_power_cut_before_its_first_event() {
    let volume = Volume::ext4(256);
    let mut journal = volume.journal("direct").started();
    let id = journal.status().journal_id;
    volume.cut_power(&mut journal);
    assert_eq!(journal.started().status().journal_id, id);
}
