//! The help of every command, and the man pages and completions that the packages install.

use std::fs;
use std::process::Command;

use inkwal_tests::{Run, binary};

const PROGRAMS: [&str; 4] = ["inkwal", "inkwald", "inkwal-forward", "inkwal-gateway"];

fn help(program: &str, words: &[&str], flag: &str) -> Vec<String> {
    Command::new(binary(program)).env("COLUMNS", "100").args(words).arg(flag).succeeds().lines()
}

/// Checks a command, and then each of its subcommands. Returns how many it checked.
fn check_help(program: &str, words: &[&str]) -> usize {
    let (short, long) = (help(program, words, "-h"), help(program, words, "--help"));
    let name = format!("{program} {}", words.join(" "));
    let mut sections = long.iter().filter(|line| line.starts_with(char::is_alphabetic));
    assert_eq!(sections.next_back().unwrap(), "Examples:", "{name}");
    let mut examples = long.iter().rev().take_while(|line| *line != "Examples:");
    assert!(examples.any(|line| line.contains(name.trim())), "{name} has no example of itself");

    let commands = short.iter().skip_while(|line| *line != "Commands:").skip(1);
    let commands = Vec::from_iter(commands.take_while(|line| !line.is_empty()));
    let length = short.len() - commands.len();
    assert!(length <= 40 && short.len() < long.len(), "{name} -h has {length} lines");
    assert!(!short.contains(&"Examples:".into()), "{name}");

    let names = commands.iter().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let names = names.filter(|name| !["", "help"].contains(name));
    1 + names.map(|name| check_help(program, &[words, &[name]].concat())).sum::<usize>()
}

#[test]
fn every_long_help_ends_with_examples_and_every_short_help_is_short() {
    for program in PROGRAMS {
        let has_commands = check_help(program, &[]) > 1;
        assert_eq!(has_commands, program != "inkwal-gateway", "{program}");
    }
}

#[test]
fn every_page_names_its_program_and_nothing_offers_a_private_command() {
    let share = tempfile::tempdir().unwrap();
    let status = Command::new(binary("inkwald")).arg("--write-manual").arg(share.path()).status();
    assert!(status.unwrap().success());
    let read = |path: &str| fs::read_to_string(share.path().join(path)).unwrap();

    let footer = concat!("\"inkwald ", env!("CARGO_PKG_VERSION"), "\"");
    for page in ["inkwald", "inkwald-init", "inkwald-serve", "inkwald-verify", "inkwald-repair"] {
        assert!(read(&format!("man/man1/{page}.1")).contains(footer), "{page}");
    }
    for path in [
        "bash-completion/completions/inkwald",
        "fish/vendor_completions.d/inkwald.fish",
        "zsh/site-functions/_inkwald",
    ] {
        let script = read(path);
        assert!(script.contains("repair") && !script.contains("serve-read-only"), "{path}");
    }
}
