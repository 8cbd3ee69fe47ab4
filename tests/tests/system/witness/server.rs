//! A litewitness of a test's own, with its key in an SSH agent.

use std::fs;
use std::process::Command;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use inkwal_tests::{Journal, Process, Run, wait_until};
use tempfile::TempDir;

use crate::network::{assert_only_loopback, private_host};

pub(super) struct Witness {
    pub(super) url: String,
    pub(super) key: String,
    name: String,
    fingerprint: String,
    server: Option<Process>,
    _agent: Process,
    folder: TempDir,
}

impl Witness {
    /// A witness that knows no journal and does not run yet.
    pub(super) fn new(name: &str) -> Self {
        assert_only_loopback();
        let folder = TempDir::new().unwrap();
        let run = |words: &[&str]| {
            let mut command = Command::new(words[0]);
            command.args(&words[1..]).current_dir(&folder).env("SSH_AUTH_SOCK", "agent");
            command
        };
        run(&["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "key"]).succeeds();
        let agent = run(&["ssh-agent", "-D", "-a", "agent"]).background();
        wait_until("the agent", || run(&["ssh-add", "key"]).finish().status.success());
        let second_word = |text: &str| text.split(' ').nth(1).unwrap().to_owned();
        let fingerprint =
            second_word(run(&["ssh-keygen", "-l", "-f", "key.pub"]).succeeds().text());

        let public = second_word(&fs::read_to_string(folder.path().join("key.pub")).unwrap());
        let public = BASE64_STANDARD.decode(public).unwrap();
        let typed = [&[4], &public[public.len() - 32..]].concat();
        let hash = run(&["sha256sum"]).input([name.as_bytes(), b"\n", &typed].concat()).succeeds();
        let key = format!("{name}+{}+{}", &hash.text()[..8], BASE64_STANDARD.encode(typed));
        let url = format!("http://{}:7380", private_host());
        Witness { url, key, name: name.into(), fingerprint, server: None, _agent: agent, folder }
    }

    /// A running witness that knows this journal.
    pub(super) fn of(journal: &Journal, name: &str) -> Self {
        let mut witness = Witness::new(name);
        witness.learn(journal);
        witness.start();
        witness
    }

    /// Tells it the journal's present origin, as its operator would.
    pub(super) fn learn(&self, journal: &Journal) {
        let origin = journal.inkwal(["checkpoint"]).succeeds().lines().remove(0);
        let key = journal.status().public_key;
        for words in [&["add-log"][..], &["add-key", "-key", &key]] {
            let mut command = Command::new("witnessctl");
            command.args(words).args(["-origin", &origin]).current_dir(&self.folder).succeeds();
        }
    }

    pub(super) fn start(&mut self) {
        let address = self.url.trim_start_matches("http://");
        let mut command = Command::new("litewitness");
        command.args(["-name", &self.name, "-key", &self.fingerprint, "-listen", address]);
        // Debian's build defaults to the routes of an older Go, under which every path is unknown.
        command.args(["-ssh-agent", "agent"]).env("GODEBUG", "httpmuxgo121=0");
        let mut server = command.current_dir(&self.folder).background();
        wait_until("the witness to listen", || {
            assert!(server.is_running(), "{}", server.stderr());
            std::net::TcpStream::connect(address).is_ok()
        });
        self.server = Some(server);
    }

    pub(super) fn stop(&mut self) {
        self.server = None;
    }
}
