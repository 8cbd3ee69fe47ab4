//! The reference names everything that the programs offer.

use std::fs;
use std::process::Command;

use inkwal_tests::{Journal, Run, binary};

use super::markdown::{Section, sections};
use super::top;

/// Whether `name` is a whole word within the backticks of this text.
fn mentions(text: &str, name: &str) -> bool {
    let is_separator = |c: char| !c.is_alphanumeric() && c != '-' && c != '_';
    text.split('`').skip(1).step_by(2).flat_map(|code| code.split(is_separator)).any(|w| w == name)
}

#[track_caller]
fn assert_mentions_all(page: &str, names: &[&str]) {
    let sections = sections(&top().join(page));
    let mut missing = names.to_vec();
    missing.retain(|name| !sections.iter().any(|section| mentions(&section.text, name)));
    assert!(missing.is_empty(), "{page} does not mention {missing:?}");
}

/// The names of a program's man pages, such as `inkwal` and `inkwal-append`.
fn man_pages(program: &str) -> Vec<String> {
    let share = tempfile::tempdir().unwrap();
    Command::new(binary(program)).arg("--write-manual").arg(share.path()).succeeds();
    let paths = fs::read_dir(share.path().join("man/man1")).unwrap().map(|it| it.unwrap().path());
    paths.map(|path| path.file_stem().unwrap().to_str().unwrap().to_owned()).collect()
}

/// The long flags that the help of this man page's command lists.
fn flags(program: &str, man_page: &str) -> Vec<String> {
    let subcommand = man_page.strip_prefix(program).unwrap().strip_prefix('-');
    let help = Command::new(binary(program)).args(subcommand).arg("--help").succeeds();
    let mut flags = Vec::new();
    for line in help.lines() {
        // A flag starts in this column, after "  -s, " or spaces. Descriptions start further right.
        let Some((short, rest)) = line.split_at_checked(6) else { continue };
        if rest.starts_with("--") && (short.trim().is_empty() || short.ends_with(", ")) {
            flags.extend(rest.split([' ', '[', '=']).next().map(String::from));
        }
    }
    assert!(flags.iter().any(|flag| flag == "--help"), "cannot read the help of {man_page}");
    flags.retain(|flag| flag != "--help" && flag != "--version");
    flags
}

/// A command's section, with the sections of shared flags that it links to.
fn entry(page: &[Section], anchor: &str) -> Option<String> {
    let find = |anchor: &str| page.iter().find(|section| section.anchor == anchor);
    let own = find(anchor)?;
    let links = own.links();
    let shared = links.iter().filter_map(|link| find(link.strip_prefix('#')?));
    Some(shared.chain([own]).map(|section| section.text.as_str()).collect())
}

#[test]
fn every_command_has_a_section_with_all_its_flags() {
    let page = sections(&top().join("docs/reference/commands.md"));
    let mut missing = Vec::new();
    for program in ["inkwal", "inkwald", "inkwal-forward"] {
        let commands = man_pages(program);
        assert!(commands.len() > 1, "{program} has no subcommands");
        for command in commands {
            let flags = flags(program, &command);
            match entry(&page, &command) {
                Some(text) => {
                    let absent = flags.iter().filter(|flag| !mentions(&text, flag));
                    missing.extend(absent.map(|flag| format!("{command} {flag}")));
                }
                // `inkwald` alone does nothing.
                None if command == program && flags.is_empty() => {}
                None => missing.push(command),
            }
        }
    }
    assert!(missing.is_empty(), "docs/reference/commands.md lacks {missing:?}");
}

/// A test of the packages checks that this file has every setting that the daemon knows.
#[test]
fn every_setting_is_listed() {
    let packaged = fs::read_to_string(top().join("packaging/inkwald.toml")).unwrap();
    let assigned = packaged.lines().filter_map(|line| line.split_once(" = "));
    let keys = assigned.map(|(key, _)| key.trim_start_matches('#'));
    let settings: Vec<_> = keys.filter(|key| !key.contains(' ')).collect();
    assert!(settings.contains(&"segment_size"));
    assert_mentions_all("docs/reference/settings.md", &settings);
}

#[test]
fn every_status_key_and_metric_is_listed() {
    let journal = Journal::new().started();
    let json = journal.inkwal(["status", "-o", "json"]).succeeds().json_lines();
    let metrics = journal.inkwal(["status", "-o", "prometheus"]).succeeds();
    let keys = json[0].as_object().unwrap().keys().map(String::as_str);
    let types = metrics.text().lines().filter_map(|line| line.strip_prefix("# TYPE "));
    let names: Vec<_> = keys.chain(types.filter_map(|line| line.split(' ').next())).collect();
    assert!(names.contains(&"healthy") && names.contains(&"inkwal_up"));
    assert_mentions_all("docs/reference/status.md", &names);
}
