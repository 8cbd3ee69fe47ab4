//! An aics-witness of a test's own.

use std::net::TcpStream;
use std::process::Command;

use inkwal_tests::{Journal, Process, Run, wait_until};
use tempfile::TempDir;

use crate::network::{assert_only_loopback, private_host};

pub(super) struct Witness {
    pub(super) url: String,
    pub(super) key: String,
    server: Option<Process>,
    folder: TempDir,
}

impl Witness {
    /// A witness that knows no journal and does not run yet.
    pub(super) fn new(name: &str) -> Self {
        assert_only_loopback();
        let address = format!("{}:7380", private_host());
        let (url, folder) = (format!("http://{address}"), TempDir::new().unwrap());
        let mut witness = Witness { url, key: String::new(), server: None, folder };
        let made = witness.command(&["init", "--name", name, "--listen", &address]).succeeds();
        witness.key = made.text().trim().into();
        witness
    }

    /// A running witness that knows this journal.
    pub(super) fn of(journal: &Journal, name: &str) -> Self {
        let mut witness = Witness::new(name);
        witness.learn(journal);
        witness
    }

    /// Tells it the journal's present origin and starts it anew, as its operator would.
    pub(super) fn learn(&mut self, journal: &Journal) {
        let origin = journal.inkwal(["checkpoint"]).succeeds().lines().remove(0);
        let key = journal.status().public_key;
        self.stop();
        self.command(&["add-log", "--origin", &origin, "--vkey", &key]).succeeds();
        self.start();
    }

    pub(super) fn start(&mut self) {
        let mut server = self.command(&["serve"]).background();
        wait_until("the witness to listen", || {
            assert!(server.is_running(), "{}", server.stderr());
            TcpStream::connect(self.url.trim_start_matches("http://")).is_ok()
        });
        self.server = Some(server);
    }

    pub(super) fn stop(&mut self) {
        self.server = None;
    }

    fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new("aics-witness");
        command.args(words).env("AICS_WITNESS_CONFIG", self.folder.path().join("witness.json"));
        command
    }
}
