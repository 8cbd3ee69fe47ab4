//! The man pages and completions that the packages install.

use std::fs;
use std::process::Command;

use inkwal_tests::binary;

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
