//! A bare connection to the daemon, which sends what it is told to and never retries.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;

use inkwal_proto::wire::{self, Append, Hello, Message, Produce, Reply, Request, Role};
use inkwal_proto::{Entry, Event, Problem, Query, Reason, Receipt, Status};

use crate::PATIENCE;

/// A message with its length in front.
pub fn frame<'a>(message: &impl Message<'a>) -> Vec<u8> {
    let mut bytes = Vec::new();
    wire::put_frame(&mut bytes, message);
    bytes
}

/// Events as an append carries them.
pub fn batch(events: &[Event]) -> Vec<u8> {
    let mut bytes = Vec::new();
    events.iter().for_each(|event| wire::put_event(&mut bytes, event));
    bytes
}

/// The first send of a batch, with no key and nothing settled.
pub fn request(counter: u64, batch: &[u8]) -> Append<'_> {
    Append { counter, settled: 1, resend_after: None, chained: false, key: None, batch }
}

/// What came back for an append.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer {
    /// It is stored.
    Durable(Receipt),
    /// It is not.
    Refused(Problem),
    /// The daemon cannot tell.
    Unknown(Problem),
    /// The daemon ended the connection, and said why.
    Failed(Problem),
    /// The connection ended without a word.
    Closed,
}

impl Answer {
    /// Demands a receipt.
    #[track_caller]
    pub fn durable(self) -> Receipt {
        let Answer::Durable(receipt) = self else { panic!("expected a receipt, got {self:?}") };
        receipt
    }

    /// Demands a refusal for this reason, and gives its message.
    #[track_caller]
    pub fn refused(self, reason: Reason) -> String {
        match self {
            Answer::Refused(problem) if problem.reason() == reason => problem.to_string(),
            other => panic!("expected a refusal for {reason:?}, got {other:?}"),
        }
    }
}

/// One connection, driven frame by frame.
#[derive(Debug)]
pub struct Connection {
    stream: BufReader<UnixStream>,
    body: Vec<u8>,
    counter: u64,
}

impl Connection {
    /// Connects and sends nothing.
    pub fn silent(socket: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Connection { stream: BufReader::new(stream), body: Vec::new(), counter: 0 })
    }

    /// Connects and exchanges greetings.
    pub fn open(socket: &Path, role: Role) -> Result<Self, Problem> {
        let unavailable = |why: String| Problem::new(Reason::Unavailable, why);
        let mut connection = Self::silent(socket).map_err(|why| unavailable(why.to_string()))?;
        connection.send(&Hello::new(role));
        match connection.receive() {
            Some(Reply::Welcome(_)) => Ok(connection),
            Some(Reply::Failed(problem)) => Err(problem),
            other => Err(unavailable(format!("expected a welcome, got {other:?}"))),
        }
    }

    /// The socket itself.
    pub fn stream(&self) -> &UnixStream {
        self.stream.get_ref()
    }

    /// Sends any bytes. If the daemon has hung up, the next read shows that.
    pub fn send_bytes(&mut self, bytes: &[u8]) {
        unless_closed(self.stream.get_mut().write_all(bytes));
    }

    /// Sends one message.
    pub fn send<'a>(&mut self, message: &impl Message<'a>) {
        self.send_bytes(&frame(message));
    }

    /// The body of the next frame, or `None` once the connection has ended.
    pub fn receive_body(&mut self) -> Option<&[u8]> {
        let mut prefix = [0; wire::PREFIX_BYTES];
        unless_closed(self.stream.read_exact(&mut prefix))?;
        self.body.resize(u32::from_le_bytes(prefix) as usize, 0);
        unless_closed(self.stream.read_exact(&mut self.body))?;
        Some(&self.body)
    }

    /// The next reply that is not a report of progress, or `None` once the connection has ended.
    pub fn receive(&mut self) -> Option<Reply<'_>> {
        while wire::decode(self.receive_body()?) == Ok(Reply::Progress) {}
        Some(wire::decode(&self.body).expect("the daemon's frames are well formed"))
    }

    /// Sends a request without waiting for its answer.
    pub fn submit(&mut self, request: Append<'_>) {
        self.counter = self.counter.max(request.counter);
        self.send(&Produce::Append(request));
    }

    /// The answer to the oldest unanswered append.
    pub fn answer(&mut self) -> Answer {
        match self.receive() {
            Some(Reply::Durable { receipt, .. }) => Answer::Durable(receipt),
            Some(Reply::Refused { problem, .. }) => Answer::Refused(problem),
            Some(Reply::Unknown { problem, .. }) => Answer::Unknown(problem),
            Some(Reply::Failed(problem)) => Answer::Failed(problem),
            Some(other) => panic!("expected the answer to an append, got {other:?}"),
            None => Answer::Closed,
        }
    }

    /// Sends a request and waits for its answer.
    pub fn exchange(&mut self, request: Append<'_>) -> Answer {
        self.submit(request);
        self.answer()
    }

    /// Appends one batch under the next counter.
    pub fn append(&mut self, events: &[Event]) -> Answer {
        let counter = self.counter + 1;
        self.exchange(Append { settled: counter, ..request(counter, &batch(events)) })
    }

    /// Asks for the status.
    pub fn status(&mut self) -> Status {
        self.send(&Request::Status);
        match self.receive() {
            Some(Reply::Status(status)) => *status,
            other => panic!("expected the status, got {other:?}"),
        }
    }

    /// Reads what a query selects. A follower stops once it has caught up.
    pub fn read(&mut self, query: Query) -> Result<Vec<Entry>, Problem> {
        self.send(&Request::Read(query.0));
        let (mut entries, mut current) = (Vec::new(), None);
        loop {
            match self.receive() {
                Some(Reply::Context(context)) => current = Some(Arc::new(context)),
                Some(Reply::Event { seq, event }) => {
                    let context = current.clone().expect("a context comes first");
                    entries.push(Entry::new(seq, context, Event::decode(event).unwrap()));
                }
                Some(Reply::Gap(_)) => {}
                Some(Reply::End | Reply::CaughtUp(_)) => return Ok(entries),
                Some(Reply::Failed(problem)) => return Err(problem),
                other => panic!("expected events, got {other:?}"),
            }
        }
    }
}

fn unless_closed(result: io::Result<()>) -> Option<()> {
    use ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    match result {
        Ok(()) => Some(()),
        Err(error) if matches!(error.kind(), BrokenPipe | ConnectionReset | UnexpectedEof) => None,
        Err(error) => panic!("the daemon neither went on nor hung up: {error}"),
    }
}
