//! One bad block can make the page cache fail the reads of hundreds of good ones around it.

use inkwal_tests::{Journal, Run, binary};

#[test]
fn a_read_that_fails_in_the_page_cache_is_tried_on_the_device() {
    let mut journal = Journal::new().started();
    journal.append_numbered(0..2000, 100);
    journal.inkwal(["compact"]).succeeds();
    let messages = journal.messages();
    journal.stop();

    // Every other read fails, which is each first try and no second one.
    let mut read = journal.command("strace");
    read.args(["-f", "-o", "trace", "--trace=pread64", "--inject=pread64:error=EIO:when=1+2"]);
    read.arg("-P").arg(&journal.segments()[0]);
    read.arg(binary("inkwal")).args(["-o", "cat", "-D"]).arg(journal.dir());
    assert!(read.succeeds().lines() == messages);
}
