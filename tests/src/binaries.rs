//! Finds the programs under test, and builds them if need be.

use std::collections::HashMap;
use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

/// The path of one of the workspace's programs or examples: in `$INKWAL_BIN_DIR` if that is set,
/// else freshly built.
pub fn binary(name: &str) -> PathBuf {
    static BUILT: LazyLock<HashMap<String, PathBuf>> = LazyLock::new(build);
    let path = match env::var_os("INKWAL_BIN_DIR") {
        Some(dir) => std::path::absolute(dir).ok().map(|dir| dir.join(name)),
        None => BUILT.get(name).cloned(),
    };
    path.filter(|path| path.exists()).unwrap_or_else(|| panic!("there is no program named {name}"))
}

/// Cargo builds a package's programs only for that package's own tests.
fn build() -> HashMap<String, PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    // With `--examples` cargo picks the same features as `cargo test --workspace` did, and so
    // finds every library already built.
    cargo.args(["build", "--workspace", "--bins", "--examples"]);
    cargo.arg("--message-format=json-render-diagnostics");
    cargo.args((!cfg!(debug_assertions)).then_some("--release"));
    cargo.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."));
    // Some build scripts run again when these change, and cargo has set them for this test.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(&name);
        }
    }
    let output = cargo.output().expect("cargo runs");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let program = |line: &str| {
        let message: Value = serde_json::from_str(line).ok()?;
        Some((message["target"]["name"].as_str()?.into(), message["executable"].as_str()?.into()))
    };
    String::from_utf8_lossy(&output.stdout).lines().filter_map(program).collect()
}
