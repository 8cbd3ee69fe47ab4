//! What reading does on a terminal: colour, the pager, and text that stays text.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::process::Command;

use inkwal::Event;
use inkwal_tests::Journal;
use nix::pty::openpty;

/// What reaches the screen.
fn on_terminal(mut command: Command, variables: &[(&str, &str)]) -> String {
    let terminal = openpty(None, None).unwrap();
    let mut writing_end = File::from(terminal.slave.try_clone().unwrap());
    command.env("TERM", "xterm").envs(variables.iter().copied()).stdout(terminal.slave);
    assert!(command.status().unwrap().success());
    // Other tests' children may have inherited the terminal, so its end is marked, not awaited.
    writing_end.write_all(b"\0").unwrap();
    let mut screen = Vec::new();
    BufReader::new(File::from(terminal.master)).read_until(0, &mut screen).unwrap();
    screen.pop();
    String::from_utf8(screen).unwrap().replace("\r\n", "\n")
}

#[test]
fn a_terminal_gets_colour_and_a_pager_and_no_control_from_an_event() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("wipe\x1b[2J").field("PRIORITY", 3)]);
    let show =
        |flags: &[&str], variables: &[(&str, &str)]| on_terminal(journal.inkwal(flags), variables);
    std::fs::write(journal.path("pager"), "cat >/dev/null; echo $LESS").unwrap();
    let pager = ("PAGER", "sed s/^/paged:/");

    let shown = show(&[], &[pager]);
    assert!(shown.starts_with("paged:") && shown.ends_with(" \x1b[1;31mwipe\\x1b[2J\x1b[0m\n"));
    let shown = show(&["--no-pager"], &[pager, ("NO_COLOR", "1")]);
    assert!(!shown.starts_with("paged:") && shown.ends_with(": wipe\\x1b[2J\n"), "{shown:?}");
    assert_eq!(show(&["-o", "cat"], &[("PAGER", "")]), "wipe\\x1b[2J\n");
    assert_eq!(show(&["-e"], &[("PAGER", "sh pager")]), "FRSXMK +G\n");
    assert_eq!(show(&["-F", "MESSAGE"], &[pager]), "paged:wipe\\x1b[2J\n");
    assert_eq!(show(&["-o", "cat", "--cursor-file", "at"], &[pager]), "wipe\\x1b[2J\n");
}
