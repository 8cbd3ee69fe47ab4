//! Numbered lines under the real logrotate, while the follower and the daemon are killed.

use std::fs::{self, File};
use std::io::Write;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use inkwal::Query;
use inkwal_tests::{Journal, Process, Run, seeded, wait_until};

const ROTATIONS: usize = 12;

/// How the program treats its log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Writer {
    /// It writes nothing while logrotate runs, and then opens the log again.
    Pauses,
    /// It writes all the time, and opens the log again some lines after logrotate has ended.
    ReopensLate,
    /// It writes all the time, and never opens the log again.
    Appends,
    /// The same without `O_APPEND`, so a truncation leaves zeros in front of its next line.
    KeepsItsOffset,
}

struct Scene {
    journal: Journal,
    random: Rng,
    follower: Option<Process>,
    log: File,
    written: u64,
}

impl Scene {
    fn write_some(&mut self) {
        for _ in 0..self.random.usize(1..40) {
            self.written += 1;
            let line = format!("{} {}\n", self.written, "x".repeat(self.random.usize(..200)));
            self.log.write_all(line.as_bytes()).unwrap();
        }
        thread::sleep(Duration::from_micros(self.random.u64(..8000)));
    }

    fn start_follower(&mut self) {
        let mut follow =
            self.journal.inkwal(["append", "--follow", "--source=app", "--timeout=2min"]);
        self.follower = Some(follow.args(["--file=logs/app.log", "--old-dir=old"]).background());
    }

    fn do_harm(&mut self) {
        if let Some(follower) = &mut self.follower {
            assert!(follower.is_running(), "{}", follower.stderr());
        }
        match self.random.u8(..12) {
            0 => self.follower = None,
            1 | 2 => {
                self.follower = None;
                self.start_follower();
            }
            3 => {
                self.journal.kill();
                self.journal.start();
            }
            _ => {}
        }
    }

    /// Each line's number, and `None` for a gap. Half a line counts as lost.
    fn stored(&self) -> Vec<Option<u64>> {
        let entries = self.journal.read(Query::new());
        let whole = entries.iter().filter(|entry| entry.get("LINE_CUT").is_none());
        let number = |text: &str| text.split(' ').next().unwrap().parse().unwrap();
        let lines =
            whole.map(|it| it.get("SOURCE_GAP").is_none().then(|| it.get("MESSAGE").unwrap()));
        lines.map(|line| line.map(|line| number(&line.to_text()))).collect()
    }
}

/// Returns how many gaps were named.
fn run(directives: &str, writer: Writer, random: Rng) -> usize {
    let journal = Journal::new().started();
    ["logs", "old"].iter().for_each(|name| fs::create_dir(journal.path(name)).unwrap());
    let (path, old) = (journal.path("logs/app.log"), journal.path("old"));
    let appends = writer != Writer::KeepsItsOffset;
    let open = || File::options().create(true).write(true).append(appends).open(&path).unwrap();
    let mut scene = Scene { journal, random, follower: None, log: open(), written: 0 };
    scene.write_some();
    scene.start_follower();
    wait_until("the first line", || !scene.stored().is_empty());

    for round in 0..ROTATIONS {
        let directives = directives.replace(", ", "\n").replace("OLD", old.to_str().unwrap());
        let rules = format!("rotate 99\ndateformat -%Y%m%d-{round:02}\n{directives}");
        fs::write(scene.journal.path("rules"), format!("{} {{\n{rules}\n}}\n", path.display()))
            .unwrap();
        let mut logrotate = scene.journal.command("/usr/sbin/logrotate");
        let mut logrotate = logrotate.args(["--force", "--state=state", "rules"]).background();
        scene.do_harm();
        while writer != Writer::Pauses && logrotate.is_running() {
            scene.write_some();
        }
        logrotate.wait().exited(0);
        if writer == Writer::ReopensLate {
            scene.write_some();
        }
        if matches!(writer, Writer::Pauses | Writer::ReopensLate) {
            scene.log = open();
        }
        for _ in 0..3 {
            scene.write_some();
            scene.do_harm();
        }
    }
    scene.follower = None;
    scene.start_follower();
    wait_until("the last line", || scene.stored().contains(&Some(scene.written)));

    let (mut last, mut after_gap, mut gaps) = (0, false, 0);
    for event in scene.stored() {
        let Some(number) = event else {
            (after_gap, gaps) = (true, gaps + 1);
            continue;
        };
        let is_right = number == last + 1 || (after_gap && number > last);
        assert!(is_right, "{directives}, {writer:?}: line {number} follows line {last}");
        (last, after_gap) = (number, false);
    }
    assert_eq!(last, scene.written);
    gaps
}

/// Runs the modes side by side, since they mostly wait.
fn each(modes: &[(&str, Writer)], check: impl Fn(usize) -> bool + Sync) {
    let mut random = seeded();
    thread::scope(|scope| {
        for &(directives, writer) in modes {
            let (check, random) = (&check, random.fork());
            scope.spawn(move || {
                let gaps = run(directives, writer, random);
                assert!(check(gaps), "{directives}, {writer:?}: {gaps} gaps");
            });
        }
    });
}

#[test]
fn rotation_by_rename_or_copy_gives_exactly_the_lines_that_were_written() {
    let modes = [
        ("create", Writer::ReopensLate),
        ("nocreate", Writer::ReopensLate),
        ("create, compress", Writer::Pauses),
        ("create, compress, delaycompress", Writer::ReopensLate),
        ("create, dateext, compress", Writer::Pauses),
        ("create, extension .log, start 0", Writer::ReopensLate),
        ("create, olddir OLD, compress, delaycompress", Writer::ReopensLate),
        ("renamecopy, olddir OLD", Writer::Pauses),
        ("copy, compress", Writer::Appends),
    ];
    each(&modes, |gaps| gaps == 0);
}

#[test]
fn copytruncate_repeats_no_line_and_names_each_place_where_one_may_be_lost() {
    let modes = [
        ("copytruncate", Writer::Pauses),
        ("copytruncate", Writer::KeepsItsOffset),
        ("copytruncate, compress", Writer::Appends),
        ("copytruncate, dateext, compress, delaycompress", Writer::Appends),
    ];
    each(&modes, |gaps| gaps == ROTATIONS);
}

#[test]
fn files_that_were_deleted_unread_are_named_as_gaps() {
    each(&[("create, rotate 1", Writer::Pauses), ("create, rotate 0", Writer::Pauses)], |gaps| {
        gaps <= ROTATIONS
    });
}
