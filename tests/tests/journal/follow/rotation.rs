//! Files that are renamed, copied, truncated and removed.

use nix::sys::signal::Signal;

use super::*;

/// Stores `a`, runs the script while no follower runs or while one is frozen, and demands these
/// events. A further line must then follow alone.
#[track_caller]
fn after(script: &str, [restarted, frozen]: [&str; 2]) {
    for (is_frozen, expected) in [(false, restarted), (true, frozen)] {
        let journal = Journal::new().started();
        shell(&journal, "echo older >app.log.7; touch -d yesterday app.log.7; echo a >app.log");
        let mut follower = source(&journal).arg("--follow").background();
        becomes(&journal, "a");
        follower.signal(if is_frozen { Signal::SIGSTOP } else { Signal::SIGKILL });
        let stat = format!("/proc/{}/stat", follower.pid());
        let is_still = || {
            fs::read_to_string(&stat).map_or(true, |it| it.contains(") T ") || it.contains(") Z "))
        };
        wait_until("the follower to stop", is_still);
        shell(&journal, script);
        match is_frozen {
            true => follower.signal(Signal::SIGCONT),
            false => drop(source(&journal).succeeds()),
        }
        becomes(&journal, expected);
        drop(follower);
        write(&journal, "app.log", "z\n");
        source(&journal).succeeds();
        assert_eq!(stored(&journal).join(" "), format!("{expected} z"));
    }
}

#[test]
fn a_renamed_file_is_finished_first() {
    after("mv app.log app.log.1; printf 'b\\nhal' >>app.log.1; echo c >app.log", ["a b hal~ c"; 2]);
    after("echo b >>app.log; mv app.log saved; echo c >app.log", ["a b c"; 2]);
}

#[test]
fn several_rotations_are_read_in_order_compressed_or_not() {
    let numbered = "echo b >>app.log; gzip <app.log >app.log.4.gz; rm app.log; : >app.log.3
        echo c | gzip >app.log.2.gz; echo d >app.log.1; echo d | gzip | head -c 12 >app.log.1.gz
        echo e >app.log";
    after(numbered, ["a b c d e"; 2]);
    let dated = "echo b >>app.log; mv app.log app.log-20240130; gzip app.log-20240130
        echo c >app.log-20240131; echo other >app-2.log; echo d >app.log";
    after(dated, ["a b c d"; 2]);
}

#[test]
fn a_count_after_the_date_is_ordered_as_a_number() {
    let script = "echo older | gzip >app.log.2024-01-31.9.gz
        echo b >>app.log; gzip <app.log >app.log.2024-01-31.10.gz; rm app.log
        touch -d yesterday app.log.2024-01-31.9.gz
        echo c | gzip >app.log.2024-01-31.11.gz; echo d >app.log";
    after(script, ["a b c d"; 2]);
}

#[test]
fn each_truncation_records_a_possible_gap_and_loses_nothing_that_was_copied() {
    let twice = "echo b >>app.log; cp app.log app.log.2; echo c >app.log
        cp app.log app.log.1; echo longer-than-before >app.log";
    after(twice, ["a b [truncated] c [truncated] longer-than-before"; 2]);
    after(": >app.log", ["a [truncated]"; 2]);
    after(
        "cp app.log app.log.1; head -c 9000000 /dev/zero >app.log; echo b >>app.log",
        ["a [truncated] b"; 2],
    );
}

#[test]
fn an_older_compressed_file_with_a_lower_number_is_not_stored_again() {
    let journal = Journal::new().started();
    shell(&journal, "echo a >app.log; touch -d yesterday app.log");
    source(&journal).succeeds();
    shell(&journal, "mv app.log app.log.1; gzip app.log.1; echo b >app.log");
    source(&journal).succeeds();
    shell(&journal, "mv app.log app.log.2; gzip app.log.2; echo c >app.log");
    source(&journal).succeeds();
    assert_eq!(stored(&journal).join(" "), "a b [skipped] c");
}

#[test]
fn a_copy_of_a_file_that_has_not_been_truncated_is_not_read() {
    after("echo b >>app.log; cp app.log app.log.1; echo c >>app.log", ["a b c"; 2]);
    let halfway = "cp app.log app.log.2; echo b >app.log; cp app.log app.log.1; echo c >>app.log";
    after(halfway, ["a [truncated] b c"; 2]);
}

#[test]
fn a_compressed_file_is_found_after_the_clock_was_set_back() {
    let journal = Journal::new().started();
    shell(&journal, "echo a >app.log; touch -d tomorrow app.log");
    source(&journal).succeeds();
    shell(&journal, "echo b >>app.log; mv app.log app.log.2; gzip app.log.2");
    shell(&journal, "echo c >app.log.1; echo d >app.log");
    source(&journal).succeeds();
    assert_eq!(stored(&journal).join(" "), "a b c d");
}

#[test]
fn files_that_begin_alike_are_told_apart() {
    after("mv app.log app.log.1; printf 'a\\nb\\n' >app.log", ["a a b"; 2]);
    after(
        "echo b >>app.log; cp app.log app.log.1; printf 'a\\nc\\n' >app.log",
        ["a b [truncated] a c"; 2],
    );
    after("printf 'a\\nb\\n' >new; mv new app.log", ["a [replaced] b"; 2]);
}

#[test]
fn lines_that_are_gone_for_good_are_named() {
    // The new file usually gets the old one's inode, unless a follower holds that open.
    after("echo b >>app.log; rm app.log; echo c >app.log", ["a [missing] c", "a b c"]);
    after("mv app.log app.log.3; echo c >app.log.1; echo d >app.log", ["a [missing] c d"; 2]);
    after("mv app.log app.log.2; echo c >app.log.1.xz; echo d >app.log", ["a [skipped] d"; 2]);
}

#[test]
fn a_writer_may_keep_the_renamed_file_until_a_newer_one_has_lines() {
    let journal = Journal::new().started();
    shell(&journal, "mkdir real; echo a >real/app.log; ln -s real/app.log .");
    let follower = source(&journal).arg("--follow").background();
    becomes(&journal, "a");
    shell(&journal, "mv real/app.log real/app.log.1; : >real/app.log; echo b >>real/app.log.1");
    becomes(&journal, "a b");
    write(&journal, "real/app.log.1", "c\n");
    write(&journal, "app.log", "d\n");
    becomes(&journal, "a b c d");
    write(&journal, "real/app.log.1", "too late\n");
    becomes(&journal, "a b c d [late]");
    assert!(follower.stderr().contains("app.log.1 was written to"));
}

#[test]
fn a_link_that_is_moved_from_one_dated_file_to_the_next_skips_none() {
    for pattern in ["app.log.202401DD", "access-2024-01-DD.json"] {
        let [a, b, c] = ["29", "30", "31"].map(|day| pattern.replace("DD", day));
        let journal = Journal::new().started();
        shell(&journal, &format!("echo a >{a}; ln -s {a} app.log"));
        source(&journal).succeeds();
        shell(&journal, &format!("echo b >{b}; echo c >{c}; ln -sf {c} app.log"));
        source(&journal).succeeds();
        assert_eq!(stored(&journal).join(" "), "a b c", "{pattern}");
    }
}

#[test]
fn a_source_begins_with_its_first_run_even_if_that_finds_no_line() {
    let renamed = "echo a >>app.log; mv app.log app.log.1; echo b >app.log";
    let copied = "echo a >>app.log; cp app.log app.log.1; echo b >app.log";
    for (before, script, expected) in [
        (":", renamed, "a b"),
        (": >app.log", renamed, "a b"),
        ("printf half- >app.log", renamed, "half-a b"),
        (": >app.log", copied, "a [truncated] b"),
    ] {
        let journal = Journal::new().started();
        shell(&journal, &format!("echo older >app.log.2; touch -d yesterday app.log.2; {before}"));
        source(&journal).succeeds();
        shell(&journal, script);
        source(&journal).succeeds();
        assert_eq!(stored(&journal).join(" "), expected, "{before}");
    }
}

#[test]
fn no_file_is_passed_over_in_silence_for_the_form_of_its_name() {
    for (first, second, expected) in [
        ("app.log-31-01-2024", "app.log-01-02-2024", "a b c"),
        ("app.log.2.old", "app.log.1.old", "a b c"),
        ("app.log.1", "app.log.2", "a [skipped] c"),
        ("app.log.one", "app.log.two", "a [skipped] c"),
    ] {
        let journal = Journal::new().started();
        shell(&journal, "echo a >app.log; touch -d yesterday app.log");
        source(&journal).succeeds();
        shell(&journal, &format!("mv app.log {first}; echo b >{second}; echo c >app.log"));
        source(&journal).succeeds();
        assert_eq!(stored(&journal).join(" "), expected, "{first}");
    }
}
