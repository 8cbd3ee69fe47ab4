//! NATS servers of a test's own, and a look at what they hold.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, pull};
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::{self, Context};
use async_nats::{Client, Message};
use futures_util::{StreamExt, TryStreamExt};
use inkwal_tests::{Process, Run, wait_for, wait_until};
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Builder;

use crate::network::{assert_only_loopback, private_host};

pub(super) const CLIENT_PORT: usize = 14222;
const ROUTE_PORT: usize = 16222;

pub(super) struct Nats {
    servers: Vec<Option<Process>>,
    /// A loopback address of its own, on which no other test or program takes a port.
    pub(super) host: String,
    /// Lines for each server's configuration, from its next start on.
    pub(super) settings: String,
    /// Lines for each server's `jetstream` block. With `None` it has no JetStream.
    pub(super) jetstream: Option<String>,
    root: TempDir,
    /// Where the servers keep their streams.
    disk: PathBuf,
}

impl Nats {
    pub(super) fn stopped(count: usize) -> Self {
        let (servers, host) = ((0..count).map(|_| None).collect(), private_host());
        let (root, jetstream) = (TempDir::new().unwrap(), Some(String::new()));
        Nats { servers, host, settings: String::new(), jetstream, disk: root.path().into(), root }
    }

    pub(super) fn on(disk: &Path) -> Self {
        let mut nats = Nats::stopped(1);
        nats.disk = disk.into();
        nats.start(0);
        nats
    }

    pub(super) fn is_2_9() -> bool {
        Command::new("nats-server").arg("--version").succeeds().text().contains("v2.9.")
    }

    pub(super) fn single(settings: &str) -> Self {
        let mut nats = Nats::stopped(1);
        nats.settings = settings.into();
        nats.start(0);
        nats
    }

    pub(super) fn urls(&self) -> String {
        self.addresses(CLIENT_PORT).join(",")
    }

    pub(super) fn store(&self, server: usize) -> PathBuf {
        self.disk.join(server.to_string())
    }

    fn addresses(&self, port: usize) -> Vec<String> {
        (0..self.servers.len()).map(|at| format!("nats://{}:{}", self.host, port + at)).collect()
    }

    pub(super) fn start(&mut self, server: usize) {
        assert_only_loopback();
        let (host, store) = (&self.host, self.store(server));
        let block = |more| format!("jetstream {{ store_dir: {store:?}\n{more}\n}}");
        let mut config = format!(
            "server_name: s{server}\nlisten: \"{host}:{}\"\n{}\n{}\n",
            CLIENT_PORT + server,
            self.jetstream.as_ref().map(block).unwrap_or_default(),
            self.settings
        );
        if self.servers.len() > 1 {
            let (port, routes) = (ROUTE_PORT + server, self.addresses(ROUTE_PORT));
            config +=
                &format!("cluster {{ name: c, listen: \"{host}:{port}\", routes: {routes:?} }}");
        }
        let path = self.root.path().join(format!("{server}.conf"));
        fs::write(&path, config).unwrap();
        let mut process = Command::new("nats-server").arg("--config").arg(path).background();
        wait_until("NATS to start", || {
            assert!(process.is_running(), "{}", process.stderr());
            process.stderr().contains("Server is ready")
        });
        self.servers[server] = Some(process);
    }

    pub(super) fn stop(&mut self, server: usize, signal: Signal) {
        let mut process = self.servers[server].take().unwrap();
        process.signal(signal);
        process.wait();
    }

    /// Runs `work` on a new connection. `None` stands for any failure.
    pub(super) fn with<T>(
        &self,
        work: impl AsyncFnOnce(Client, Context) -> Option<T>,
    ) -> Option<T> {
        Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let client = async_nats::connect(self.addresses(CLIENT_PORT)).await.ok()?;
            work(client.clone(), jetstream::new(client)).await
        })
    }

    /// Calls the JetStream API until it succeeds.
    pub(super) fn api(&self, subject: &str, request: &Value) -> Value {
        wait_for(subject, || {
            let answer = self
                .with(async |_, context| context.request(subject.to_owned(), request).await.ok());
            answer.filter(|answer: &Value| answer.get("error").is_none())
        })
    }

    pub(super) fn info(&self, stream: &str) -> Value {
        self.api(&format!("STREAM.INFO.{stream}"), &json!({}))
    }

    /// Makes a journal's stream ahead of its forwarder, as an operator would.
    pub(super) fn create(&self, stream: &str, mut config: Value) {
        config["name"] = stream.into();
        config["subjects"] = json!([format!("{}.>", stream.replace('-', "."))]);
        self.api(&format!("STREAM.CREATE.{stream}"), &config);
    }

    pub(super) fn update(&self, stream: &str, changes: &Value) {
        let mut config = self.info(stream)["config"].take();
        config.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.api(&format!("STREAM.UPDATE.{stream}"), &config);
    }

    /// Makes a stream whose files hold 32 kB each until the server restarts, so that few events
    /// fill several. The server chooses that size from `max_bytes`.
    pub(super) fn create_with_small_files(&self, stream: &str) {
        self.create(stream, json!({ "max_bytes": 100_000 }));
        self.update(stream, &json!({ "max_bytes": -1 }));
    }

    /// The files that hold a stream's messages, oldest first.
    pub(super) fn files(&self, stream: &str) -> Vec<PathBuf> {
        let folder = self.store(0).join(format!("jetstream/$G/streams/{stream}/msgs"));
        let files = (1..1000).map(|number| folder.join(format!("{number}.blk")));
        files.filter(|file| file.exists()).collect()
    }

    pub(super) fn delete(&self, stream: &str, sequence: u64) {
        self.api(&format!("STREAM.MSG.DELETE.{stream}"), &json!({ "seq": sequence }));
    }

    pub(super) fn purge(&self, stream: &str, request: &Value) {
        self.api(&format!("STREAM.PURGE.{stream}"), request);
    }

    /// The values of one header, in the stream's order.
    pub(super) fn headers(&self, stream: &str, name: &str) -> Vec<String> {
        let messages = self.messages(stream);
        messages.iter().filter_map(|message| header(message, name).map(String::from)).collect()
    }

    pub(super) fn last(&self, stream: &str) -> Option<StreamMessage> {
        self.with(async |_, context| {
            let stream = context.get_stream(stream).await.ok()?;
            stream.get_raw_message(stream.cached_info().state.last_sequence).await.ok()
        })
    }

    pub(super) fn messages(&self, stream: &str) -> Vec<Message> {
        let read = async |_, context: Context| {
            let stream = context.get_stream(stream).await.ok()?;
            let config = pull::Config { ack_policy: AckPolicy::None, ..pull::Config::default() };
            let consumer = stream.create_consumer(config).await.ok()?;
            let state = &stream.cached_info().state;
            // After a crash, server 2.9 can also count messages that it no longer gives out.
            let count = state.messages.min(state.last_sequence + 1 - state.first_sequence) as usize;
            let messages = consumer.messages().await.ok()?.take(count);
            let all = messages.map_ok(|message| message.message).try_collect();
            tokio::time::timeout(Duration::from_secs(30), all).await.ok()?.ok()
        };
        wait_for("the stream's messages", || self.with(read))
    }

    /// The events' bodies, with parts joined. A part out of place fails the test.
    pub(super) fn events(&self, stream: &str) -> Vec<String> {
        let (mut events, mut body) = (Vec::new(), Vec::new());
        for message in self.messages(stream) {
            let number = |name| header(&message, name).map(|text| text.parse::<usize>().unwrap());
            assert_eq!(number("Inkwal-Offset").unwrap_or(0), body.len());
            if !message.subject.ends_with("._checkpoint") {
                body.extend_from_slice(&message.payload);
                if number("Inkwal-Size").is_none_or(|size| size == body.len()) {
                    events.push(String::from_utf8(std::mem::take(&mut body)).unwrap());
                }
            }
        }
        events
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        for server in self.servers.iter().flatten().filter(|_| std::thread::panicking()) {
            eprintln!("a server's log:\n{}", server.stderr());
        }
    }
}

/// Leaves only the start of a file, as a power cut does with what was not synced.
pub(super) fn cut(file: &Path, kept_bytes: impl FnOnce(u64) -> u64) {
    let file = fs::File::options().write(true).open(file).unwrap();
    file.set_len(kept_bytes(file.metadata().unwrap().len())).unwrap();
}

pub(super) fn header<'a>(message: &'a Message, name: &str) -> Option<&'a str> {
    Some(message.headers.as_ref()?.get(name)?.as_str())
}
