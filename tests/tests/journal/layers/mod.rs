//! Imports point only downward, as docs/internals/architecture.md draws them.

mod imports;

use imports::{Sources, coarsen, find_circle};

const PAGE: &str = include_str!("../../../../docs/internals/architecture.md");

/// The modules in each row of the diagram under this heading, from the lowest row up.
fn rows(heading: &str) -> Vec<Vec<&'static str>> {
    let diagram = PAGE.split_once(heading).unwrap().1.split("```").nth(1).unwrap();
    let rows = diagram.lines().rev().filter_map(|line| line.split('│').nth(1));
    rows.map(|row| row.split_whitespace().collect()).collect()
}

/// Each import that does not point down, and each module that has no row.
fn violations(sources: &Sources, rows: &[Vec<&str>]) -> Vec<String> {
    let row = |module: &str| rows.iter().position(|row| row.contains(&module));
    let mut found = Vec::new();
    for (from, imports) in sources.graph().iter().filter(|(from, _)| !from.is_empty()) {
        if row(&from[0]).is_none() {
            found.push(format!("{} is in no layer", from[0]));
        }
        let others = imports.iter().filter(|to| to.first() != from.first());
        for to in others.filter(|to| to.is_empty() || row(&to[0]) >= row(&from[0])) {
            found.push(format!("{} imports {}", from.join("::"), to.join("::")));
        }
    }
    found
}

/// A circle between files, or between folders at any depth.
fn circle(sources: &Sources) -> Option<Vec<String>> {
    let graph = sources.graph();
    let deepest = graph.keys().map(Vec::len).max().unwrap();
    let between_folders = || (1..=deepest).find_map(|depth| find_circle(&coarsen(&graph, depth)));
    find_circle(&graph).or_else(between_folders)
}

#[test]
fn the_daemon_and_the_log_import_only_downward() {
    for (folder, heading) in
        [("daemon/src", "## The daemon's layers"), ("daemon/wal/src", "## The log's layers")]
    {
        assert_eq!(violations(&Sources::read(folder), &rows(heading)), [""; 0], "in {folder}");
    }
}

#[test]
fn no_module_imports_itself_through_others() {
    for folder in ["daemon/src", "daemon/wal/src"] {
        assert_eq!(circle(&Sources::read(folder)), None, "in {folder}");
    }
}

#[test]
fn the_journal_knows_nothing_of_tokio_or_sockets() {
    let Sources(modules) = Sources::read("daemon/src");
    let journal =
        Vec::from_iter(modules.iter().filter(|(path, _)| path.starts_with(&["journal".into()])));
    assert!(!journal.is_empty());
    for (path, code) in journal {
        assert!(!code.contains("tokio") && !code.contains("::net"), "{path:?}");
    }
}

#[test]
fn a_planted_circle_and_an_upward_import_are_found() {
    let crate_with = |keys: &str| {
        let mut sources = Sources::default();
        for (path, code) in [
            ("", "mod high; mod low;"),
            ("high", "use crate::low::{self, State};\npub struct Top;"),
            ("low", "pub use state::State;"),
            ("low state", "use super::{\n    keys::{Key as K, Other},\n};\npub struct State;"),
            ("low keys", keys),
        ] {
            sources.add(&Vec::from_iter(path.split_whitespace().map(String::from)), code);
        }
        sources
    };
    let rows = &[vec!["low"], vec!["high"]];
    let sound = crate_with("// crate::high::Top\npub struct Key;");
    assert_eq!((circle(&sound), violations(&sound, rows)), (None, Vec::new()));
    assert_eq!(circle(&crate_with("use super::State;")).unwrap().len(), 2);
    let upward = crate_with("fn top() -> crate::high::Top {}");
    assert_eq!(violations(&upward, rows), ["low::keys imports high"]);
    assert_eq!(violations(&sound, &[vec!["low", "high"]]).len(), 2);
}
