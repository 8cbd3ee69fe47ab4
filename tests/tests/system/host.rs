//! Hosts that are renamed, whose users come late, and whose file systems are read-only or in RAM.

use std::fs;
use std::os::unix::process::CommandExt;

use inkwal::{Event, Query};
use inkwal_tests::{Journal, Run, binary, wait_until};

use crate::volume::Volume;

/// Starts the daemon in namespaces of its own, after a shell command has prepared them.
fn start_after(journal: &mut Journal, setup: &str) {
    let script = format!("{setup} && exec \"$@\"");
    let wrapper = ["unshare", "--mount", "--uts", "sh", "-c", &script, "sh"];
    journal.start_with(&mut journal.serve_under(&wrapper));
}

#[test]
fn an_event_carries_the_hosts_present_name_on_an_old_connection_too() {
    let mut journal = Journal::new();
    start_after(&mut journal, "hostname template");
    let mut producer = journal.producer();
    producer.append(&[Event::new()]).durable();
    let daemon = journal.pid().to_string();
    journal.command("nsenter").args(["--uts", "--target", &daemon, "hostname", "shop"]).succeeds();
    producer.append(&[Event::new()]).durable();
    let entries = journal.read(Query::new());
    let field = |at: usize, name| entries[at].get(name).unwrap().to_text().into_owned();
    assert_eq!([0, 1].map(|at| field(at, "_HOSTNAME")), ["template", "shop"]);
    assert_eq!(field(0, "_PID"), field(1, "_PID"));
}

#[test]
fn a_user_who_is_found_only_later_gets_the_rights_without_a_reload() {
    let mut journal = Journal::new().with("access.append", "['latecomer']");
    fs::write(journal.path("passwd"), "").unwrap();
    start_after(&mut journal, "mount --bind passwd /etc/passwd");
    journal.command("cp").arg(binary("inkwal")).arg("inkwal").succeeds();
    let mut append = journal.command(journal.path("inkwal"));
    append.uid(61_001).gid(61_001).args(["append", "hello"]).exits(77);
    fs::write(journal.path("passwd"), "latecomer:x:61001:61001::/:/bin/false\n").unwrap();
    wait_until("the warning to go", || !journal.status().warnings.concat().contains("latecomer"));
    append.succeeds();
}

#[test]
fn an_overlay_is_warned_of_only_if_its_upper_layer_is_in_ram() {
    for (upper, is_in_ram) in [(Volume::in_memory("tmpfs"), true), (Volume::ext4(16), false)] {
        let mut journal = Journal::new();
        let upper = upper.root().display().to_string();
        // The upper layer is unmounted afterwards, so it is out of sight as it is on a live system.
        let setup = format!(
            "mkdir {upper}/up {upper}/work && mount -t overlay overlay \
             -o lowerdir=journal,upperdir={upper}/up,workdir={upper}/work journal && umount {upper}"
        );
        start_after(&mut journal, &setup);
        journal.append(&[Event::new()]);
        let warnings = journal.status().warnings.concat();
        assert_eq!(warnings.contains("NOTHING in it will survive"), is_in_ram, "{warnings}");
    }
}

#[test]
fn a_journal_is_made_and_served_below_a_read_only_image_and_is_read_from_one() {
    let volume = Volume::ext4(16);
    let mut journal = Journal::uninitialised();
    let data = volume.root().display().to_string();
    fs::create_dir_all(journal.path("tree/data")).unwrap();
    let pack = |journal: &Journal, from: &str, image: &str| {
        journal.command("mksquashfs").args([from, image, "-quiet"]).succeeds();
    };
    pack(&journal, "tree", "root.img");
    let script = format!(
        "mount -o loop,ro root.img tree && mount --bind {data} tree/data && \
         exec \"$0\" serve --init --dir tree/data/journal --socket socket"
    );
    let mut serve = journal.command("unshare");
    journal.start_with(serve.args(["--mount", "sh", "-c", &script]).arg(binary("inkwald")));
    journal.append(&[Event::message("kept")]);
    journal.stop();

    pack(&journal, &data, "copy.img");
    let script = "mount -o loop,ro copy.img tree && \"$0\" verify --dir tree/journal >&2 && \
                  exec \"$1\" -D tree/journal -o cat";
    let mut read = journal.command("unshare");
    read.args(["--mount", "sh", "-c", script]).args(["inkwald", "inkwal"].map(binary));
    assert_eq!(read.succeeds().lines(), ["kept"]);
}
