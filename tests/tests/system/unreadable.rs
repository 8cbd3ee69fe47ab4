//! A compressed segment that the device cannot read whole.

use inkwal_tests::{Journal, Run, binary};

/// A stopped journal whose first segment is compressed, and its messages.
fn compressed() -> (Journal, Vec<String>) {
    let mut journal = Journal::new().started();
    journal.append_numbered(0..2000, 100);
    journal.inkwal(["compact"]).succeeds();
    let messages = journal.messages();
    journal.stop();
    (journal, messages)
}

/// One bad block can make the page cache fail the reads of hundreds of good ones around it.
#[test]
fn a_read_that_fails_in_the_page_cache_is_tried_on_the_device() {
    let (journal, messages) = compressed();
    // Every other read fails, which is each first try and no second one.
    let mut read = journal.command("strace");
    read.args(["-f", "-o", "trace", "--trace=pread64", "--inject=pread64:error=EIO:when=1+2"]);
    read.arg("-P").arg(&journal.segments()[0]);
    read.arg(binary("inkwal")).args(["-o", "cat", "-D"]).arg(journal.dir());
    assert!(read.succeeds().lines() == messages);
}

#[test]
fn a_block_that_cannot_be_read_stops_neither_a_backup_nor_a_restore() {
    let (journal, messages) = compressed();
    // The read of the whole file fails, and then that of its first block, each of them twice.
    let mut backup = journal.command("strace");
    backup.args(["-f", "-o", "trace", "--trace=pread64", "--inject=pread64:error=EIO:when=1..4"]);
    backup.arg("-P").arg(&journal.segments()[0]);
    backup.arg(binary("inkwald")).args(["backup", "backup", "--with-identity", "--dir"]);
    backup.arg(journal.dir()).succeeds().says("bad block");

    let restored = Journal::uninitialised();
    let mut restore = restored.inkwald("restore");
    restore.arg(journal.path("backup")).arg("--yes").succeeds().says("bad block");
    let read = restored.inkwal(["-o", "cat", "-D"]).arg(restored.dir()).succeeds();
    assert!(read.lines() == messages);
}
