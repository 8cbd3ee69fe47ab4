//! The tutorial, typed as a reader would. tests/system/readme does the same for the README.

use std::path::Path;
use std::{env, fs};

use inkwal_tests::{Finished, Journal, Run, binary};

use super::top;

fn type_page(page: &Path) -> Finished {
    let sandbox = Journal::uninitialised();
    fs::create_dir(sandbox.path("home")).unwrap();
    let programs = binary("inkwal").parent().unwrap().to_owned();
    let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
    sandbox.command(top().join("tests/system/type-page")).env("PATH", path).arg(page).finish()
}

#[test]
fn the_tutorials_commands_print_what_it_shows() {
    type_page(&top().join("docs/guide/tutorial.md")).exited(0);
}

#[test]
fn the_guides_to_input_print_what_they_show() {
    let programs = binary("inkwal").parent().unwrap().to_owned();
    let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
    for page in ["importing", "following"].map(|name| top().join(format!("docs/guide/{name}.md"))) {
        let journal = Journal::new().started();
        journal
            .command(top().join("tests/system/type-page"))
            .env("PATH", &path)
            .arg(page)
            .succeeds();
    }
}

#[test]
fn other_output_and_a_failing_command_are_noticed() {
    let page = tempfile::NamedTempFile::new().unwrap();
    for (session, complaint) in [("$ echo 4\n5", "+4"), ("$ false", "failed with exit code 1")] {
        fs::write(&page, format!("```console\n{session}\n```\n")).unwrap();
        type_page(page.path()).exited(1).says(complaint);
    }
}
