//! What reading does on a terminal: colour, the pager, and text that stays text.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};

use inkwal::Event;
use inkwal_tests::{Journal, binary, wait_for, wait_until};
use nix::pty::openpty;
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{LocalFlags, tcgetattr};
use nix::unistd::Pid;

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
    fs::write(journal.path("pager"), "cat >/dev/null; echo $LESS").unwrap();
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

/// A read in a terminal session of its own, whose pager is a shell script.
struct Paged {
    journal: Journal,
    keyboard: File,
    command: Child,
}

impl Paged {
    /// Returns once the script has made the file `ready`.
    fn start(script: &str) -> Self {
        let journal = Journal::new().started();
        journal.append(&[Event::message("order paid")]);
        fs::write(journal.path("pager"), format!("read -r line\n{script}")).unwrap();
        let terminal = openpty(None, None).unwrap();
        let mut command = journal.command("env");
        // A test runner in the background hands down an ignored SIGINT.
        command.args(["--default-signal", "setsid", "--ctty"]).arg(binary("inkwal"));
        command.env("TERM", "xterm").env("PAGER", "sh pager").stderr(Stdio::piped());
        command.stdin(terminal.slave.try_clone().unwrap()).stdout(terminal.slave);
        let command = command.spawn().unwrap();
        wait_until("the pager", || journal.path("ready").exists());
        Paged { journal, keyboard: terminal.master.into(), command }
    }

    fn wait(&mut self) -> ExitStatus {
        wait_for("the command to end", || self.command.try_wait().unwrap())
    }
}

#[test]
fn a_pager_that_fails_makes_the_read_fail() {
    let mut paged = Paged::start("touch ready; exit 3");
    assert_eq!(paged.wait().code(), Some(1));
    let said = std::io::read_to_string(paged.command.stderr.take().unwrap()).unwrap();
    assert!(said.contains("the pager 'sh pager' failed") && said.contains("--no-pager"), "{said}");
}

#[test]
fn ctrl_c_is_the_pagers_to_handle() {
    let idle = "touch ready; until [ -e quit ]; do sleep 0.05; done; exit 0";
    let mut paged = Paged::start(&format!("trap 'touch interrupted' INT; {idle}"));
    paged.keyboard.write_all(b"\x03").unwrap();
    wait_until("the pager to see it", || paged.journal.path("interrupted").exists());
    fs::write(paged.journal.path("quit"), "").unwrap();
    assert_eq!(paged.wait().code(), Some(0));

    let mut paged = Paged::start(&format!("trap 'exit 2' INT; {idle}"));
    paged.keyboard.write_all(b"\x03").unwrap();
    assert_eq!(paged.wait().signal(), Some(Signal::SIGINT as i32));
}

#[test]
fn a_signal_to_the_command_ends_the_pager_first_and_leaves_a_clean_terminal() {
    // The second pager has to be killed.
    for (signal, trap) in [(Signal::SIGINT, ""), (Signal::SIGTERM, "trap '' TERM HUP;")] {
        let inner = format!("{trap} echo \\$\\$ >pid; touch ready; exec sleep 300");
        let mut paged = Paged::start(&format!("stty -echo </dev/tty; sh -c \"{inner}\"; :"));
        let echoes = |paged: &Paged| {
            tcgetattr(&paged.keyboard).unwrap().local_flags.contains(LocalFlags::ECHO)
        };
        assert!(!echoes(&paged));
        kill(Pid::from_raw(paged.command.id().cast_signed()), signal).unwrap();
        assert_eq!(paged.wait().signal(), Some(signal as i32));
        assert!(echoes(&paged));
        let pid = fs::read_to_string(paged.journal.path("pid")).unwrap();
        let has_ended = || {
            let status = fs::read_to_string(format!("/proc/{}/status", pid.trim()));
            status.map_or(true, |status| status.contains("State:\tZ"))
        };
        wait_until("the pager's child to end", has_ended);
    }
}

#[test]
fn counts_get_bars_that_the_locale_can_show_and_no_control_from_an_event() {
    let journal = Journal::new().started();
    let by = |user| Event::new().field("user", user);
    journal.append(&[by("日本"), by("日本"), by("\x1b[2J")]);
    let show = |locale| {
        on_terminal(journal.inkwal(["stats", "--by", "user", "--no-pager"]), &[("LANG", locale)])
    };
    let (long, short) = ("#".repeat(40), "#".repeat(20));
    let expected = format!("user     COUNT\n日本         2  {long}\n\\x1b[2J      1  {short}\n");
    assert_eq!(show("C"), expected);
    assert_eq!(show("de_DE.utf8"), expected.replace('#', "█"));
}
