//! The power of the server's disk fails again and again, and every event ends up in NATS.

use std::collections::BTreeSet;
use std::fs::File;
use std::process::Command;

use inkwal_tests::{Journal, Run, seeded};
use nix::sys::signal::Signal;

use super::cluster::{Load, await_growth};
use super::nats::Nats;
use super::{check, once, service, stream_of, verify};
use crate::volume::Volume;

const CUTS: usize = 12;

#[test]
fn every_event_is_in_nats_after_many_power_cuts_under_load() {
    let mut random = seeded();
    let volume = Volume::ext4(512);
    let (journal, mut nats) = (Journal::new().started(), Nats::on(&volume.root()));
    let stream = stream_of(&journal);
    let sync = || Command::new("sync").arg("--file-system").arg(volume.root()).succeeds();
    nats.create_with_small_files(&stream);
    sync();
    let load = Load::start(journal.socket(), random.fork());
    let mut forwarder = [service(&journal, &nats).arg("--refill").background()];
    let mut cuts_with_loss = 0;
    for cut in 0..CUTS {
        await_growth(&nats, &stream, &mut forwarder);
        // The kernel writes files back when it likes: all of them, one, or none.
        if cut == 0 || random.bool() {
            sync();
        }
        (0..random.usize(1..4)).for_each(|_| await_growth(&nats, &stream, &mut forwarder));
        if cut == 0 || random.u8(..3) == 0 {
            File::open(nats.files(&stream).last().unwrap()).unwrap().sync_all().unwrap();
        }
        let acknowledged = nats.info(&stream)["state"]["messages"].as_u64();
        volume.cut_power_of(|| nats.stop(0, Signal::SIGKILL));
        // The forwarder is held back for a moment, so that the loss can be counted.
        forwarder[0].signal(Signal::SIGSTOP);
        nats.start(0);
        cuts_with_loss +=
            usize::from(nats.info(&stream)["state"]["messages"].as_u64() < acknowledged);
        forwarder[0].signal(Signal::SIGCONT);
    }
    let count = load.stop();
    drop(forwarder);
    once(&journal, &nats).arg("--refill").succeeds();

    assert!(cuts_with_loss > 0);
    let expected = BTreeSet::from_iter(journal.inkwal(["-o", "json"]).succeeds().lines());
    let found = BTreeSet::from_iter(nats.events(&stream));
    assert_eq!(expected.len(), count);
    assert!(found == expected, "NATS holds {} of {count} events", found.len());
    check(&journal, &nats).succeeds();
    verify(&journal, &nats).succeeds();
}
