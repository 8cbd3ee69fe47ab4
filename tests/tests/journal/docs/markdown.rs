//! Finds the sections and links of a Markdown page.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

/// The text from one heading to the next, without its code blocks.
#[derive(Debug, Default)]
pub(super) struct Section {
    /// What a link puts after `#` to get here. It is empty before the first heading.
    pub(super) anchor: String,
    pub(super) text: String,
}

impl Section {
    /// The targets of its links and images, and of its `[name]: target` definitions.
    pub(super) fn links(&self) -> Vec<String> {
        let outside_code: String = self.text.split('`').step_by(2).collect();
        let inline = outside_code.split("](").skip(1);
        let definitions = outside_code.lines().filter(|line| line.starts_with('['));
        let defined = definitions.filter_map(|line| Some(line.split_once("]: ")?.1));
        let targets = inline.chain(defined).filter_map(|rest| rest.split([')', ' ']).next());
        targets.map(String::from).collect()
    }
}

pub(super) fn sections(page: &Path) -> Vec<Section> {
    let mut sections = vec![Section::default()];
    let mut uses = HashMap::new();
    let mut in_code = false;
    for line in fs::read_to_string(page).unwrap().lines() {
        if line.trim_start().starts_with("```") {
            in_code = !in_code;
            continue;
        }
        if in_code {
            continue;
        }
        if let Some(anchor) = anchor_of(line) {
            let earlier = uses.entry(anchor.clone()).or_insert(0);
            let anchor = if *earlier == 0 { anchor } else { format!("{anchor}-{earlier}") };
            *earlier += 1;
            sections.push(Section { anchor, text: String::new() });
        }
        sections.last_mut().unwrap().text.extend([line, "\n"]);
    }
    sections
}

/// The anchor that GitHub gives this line, if it is a heading.
fn anchor_of(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches('#').strip_prefix(' ')?;
    let title = title.trim().to_lowercase().replace(' ', "-");
    Some(title.chars().filter(|&c| c.is_alphanumeric() || c == '-' || c == '_').collect())
}
