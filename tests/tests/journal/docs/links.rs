//! The links in every Markdown file. Those to other sites are not followed.

use std::fs;
use std::path::{Path, PathBuf};

use super::markdown::{Section, sections};
use super::top;

/// The Markdown files under `folder`, apart from those that tools have put there.
fn pages(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let (path, name) = (entry.path(), entry.file_name());
        let is_generated = name == "target"
            || name.as_encoded_bytes().starts_with(b".")
            || ["CACHEDIR.TAG", "pyvenv.cfg"].iter().any(|marker| path.join(marker).exists());
        if entry.file_type().unwrap().is_dir() && !is_generated {
            found.extend(pages(&path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            found.push(path);
        }
    }
    found
}

fn links(page: &Path) -> Vec<String> {
    sections(page).iter().flat_map(Section::links).collect()
}

fn is_broken(page: &Path, link: &str) -> bool {
    if link.contains("://") {
        return false;
    }
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.to_owned() } else { page.parent().unwrap().join(file) };
    let has_anchor = || sections(&target).iter().any(|section| section.anchor == anchor);
    !(target.exists() && (anchor.is_empty() || has_anchor()))
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let pages = pages(top());
    assert!(pages.contains(&top().join("docs/guide/tutorial.md")));
    let mut broken = Vec::new();
    for page in &pages {
        let links = links(page).into_iter().filter(|link| is_broken(page, link));
        broken.extend(links.map(|link| format!("{}: {link}", page.display())));
    }
    assert!(broken.is_empty(), "these links are broken:\n{}", broken.join("\n"));
}

#[test]
fn the_index_lists_every_page() {
    let docs = top().join("docs");
    let index = docs.join("README.md");
    let listed: Vec<_> = links(&index).iter().map(|link| docs.join(link)).collect();
    let mut missing = pages(&docs);
    missing.retain(|page| *page != index && !listed.contains(page));
    assert!(missing.is_empty(), "docs/README.md does not list {missing:?}");
}

#[test]
fn the_check_finds_missing_files_and_headings_and_ignores_code() {
    let folder = tempfile::tempdir().unwrap();
    let (page, other) = (folder.path().join("page.md"), folder.path().join("other.md"));
    fs::write(other, "# Exit `65`: why?\n## Twice\n## Twice\n```sh\n# comment\n```\n").unwrap();
    let text = "# Top\n\
        [a](#top) [b](other.md#exit-65-why) [`c`](other.md#twice-1) `[d](code.md)`\n\
        ```\n[e](block.md)\n```\n\
        [f](#bottom) ![g](gone.svg) [two\nlines](other.md#comment) [h](other.md#twice-2)\n\n\
        [i]: gone.md\n";
    fs::write(&page, text).unwrap();
    let mut broken = links(&page);
    broken.retain(|link| is_broken(&page, link));
    assert_eq!(broken, ["#bottom", "gone.svg", "other.md#comment", "other.md#twice-2", "gone.md"]);
}
