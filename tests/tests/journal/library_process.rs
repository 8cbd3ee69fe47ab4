//! The blocking client inside a program that turns into a daemon or has many threads.

use std::fs::{self, File};
use std::io::Write;
use std::{env, thread};

use inkwal::{Client, Event, Query};
use inkwal_tests::{Journal, in_child, wait_until};
use nix::libc;

use crate::library::client;

#[test]
#[allow(unsafe_code)]
fn a_child_that_closes_every_descriptor_keeps_its_later_files() {
    let journal = Journal::new().started();
    in_child(|| {
        env::set_current_dir(journal.path(".")).unwrap();
        let client = Client::connect_to("socket").unwrap();
        let (mut pipeline, mut reader) = (client.pipeline(), client.read(Query::new().follow()));
        client.append(&Event::message("before")).unwrap();
        pipeline.send(&Event::message("piped"));
        pipeline.outcome().unwrap().unwrap();
        reader.nth(1).unwrap().unwrap();
        in_child(|| {
            // SAFETY: this child uses none of its descriptors again, except through the client.
            (3..4096).for_each(|fd| _ = unsafe { libc::close(fd) });
            let create = |number| File::create(format!("own-{number}")).unwrap();
            let files: Vec<_> = (0..300).map(create).collect();
            env::set_current_dir("/").unwrap();
            client.append(&Event::message("after")).unwrap();
            assert_eq!(reader.next().unwrap().unwrap().message(), Some(&b"after"[..]));
            drop((client, pipeline, reader));
            files.iter().for_each(|mut file| file.write_all(b"intact").unwrap());
        });
    });
    assert!((0..300).all(|at| fs::read(journal.path(&format!("own-{at}"))).unwrap() == b"intact"));
    assert_eq!(journal.messages(), ["before", "piped", "after"]);
}

#[test]
fn the_connections_of_a_burst_are_given_back_but_for_one() {
    let journal = Journal::new().started();
    let (client, mut observer) = (client(&journal), journal.reader());
    let mut others = || observer.status().connections - 1;
    wait_until("threads to append at the same time", || {
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| client.append(&Event::new()).unwrap());
            }
        });
        others() > 2
    });
    wait_until("the spare connections to close", || others() == 1);
    assert_eq!(client.append(&Event::new()).unwrap().seq(), observer.status().last_seq);
}
