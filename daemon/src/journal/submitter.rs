//! Who a connection's requests are from: the peer itself, or a sender behind a relay.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use inkwal_proto::wire::{Advance, Append, Attachments, Produce, Relayed};
use inkwal_proto::{Problem, RawFields, Reason};
use inkwal_wal::raw::Sender;

use super::producers::ProducerId;
use super::sources;
use crate::access::{Access, Identity};
use crate::shares::{Account, Label};

/// The longest text in a relay's claim.
const MAX_CLAIM_BYTES: usize = 255;
/// Longer attachments are read anew for each append.
const MAX_KEPT_BYTES: usize = 2048;

/// One sender on one connection of a producer.
#[derive(Debug, Clone)]
pub(crate) struct Submitter {
    pub(crate) producer: ProducerId,
    pub(crate) sender: Sender,
    pub(super) account: Account,
    /// The streams that the connection may append to and this sender may not.
    pub(super) barred_streams: Vec<String>,
    /// Whether the connection's latest request, or one that it is chained to, was not durable.
    pub(super) chain_is_broken: Arc<AtomicBool>,
}

impl Submitter {
    pub(crate) fn new(producer: ProducerId, sender: Sender) -> Arc<Self> {
        let (account, chain_is_broken) = (producer.account(), Arc::default());
        Arc::new(Submitter {
            producer,
            sender,
            account,
            barred_streams: Vec::new(),
            chain_is_broken,
        })
    }

    /// The same connection, with another sender for its later requests.
    pub(crate) fn with_sender(&self, sender: Sender) -> Arc<Self> {
        Arc::new(Submitter { sender, ..self.clone() })
    }

    /// The sender that this connection, which is a relay's, says that it speaks for.
    fn relaying(&self, claim: &Relayed, access: &Access) -> Result<Self, Problem> {
        let invalid = |message: &str| Err(Problem::new(Reason::Invalid, message));
        let texts = [&claim.command, &claim.unit, &claim.token, &claim.address];
        let mut texts = texts.into_iter().flatten().chain([&claim.transport]);
        if claim.transport.is_empty() || texts.any(|text| text.len() > MAX_CLAIM_BYTES) {
            return invalid("a relayed sender needs a transport, and no text in it over 255 bytes");
        }
        let groups = Vec::from_iter(claim.groups.iter().copied().chain(claim.gid));
        let (account, identity) = match (claim.uid, &claim.token) {
            (Some(uid), None) => (Account::Relayed(uid), Identity::User(uid, &groups)),
            (None, Some(label)) => (Account::Token(Label::new(label)), Identity::Token(label)),
            _ => return invalid("a relayed sender has either a uid or a token"),
        };
        Ok(Submitter {
            producer: self.producer,
            sender: self.relayed_sender(claim),
            account,
            barred_streams: access.streams_closed_to(identity),
            chain_is_broken: self.chain_is_broken.clone(),
        })
    }

    /// It has no `_UID`, because readers trust that field to be the kernel's word.
    fn relayed_sender(&self, claim: &Relayed) -> Sender {
        let number = |number: Option<u32>| number.map(|number| number.to_string().into_bytes());
        let text = |text: &Option<String>| text.clone().map(String::into_bytes);
        let hostname = RawFields(self.sender.fields()).find(|field| field.name == b"_HOSTNAME");
        let fields = [
            ("_TRANSPORT", Some(claim.transport.clone().into_bytes())),
            ("_RELAY_UID", number(Some(self.producer.uid))),
            ("_RELAYED_UID", number(claim.uid)),
            ("_RELAYED_GID", number(claim.gid)),
            ("_RELAYED_PID", number(claim.pid)),
            ("_RELAYED_COMM", text(&claim.command)),
            ("_RELAYED_UNIT", text(&claim.unit)),
            ("_RELAYED_TOKEN", text(&claim.token)),
            ("_RELAYED_ADDRESS", text(&claim.address)),
            ("_HOSTNAME", hostname.map(|field| field.value.to_vec())),
        ];
        Sender::new(fields.into_iter().filter_map(|(name, value)| Some((name, value?))))
    }
}

/// What the attachments of an append come to.
#[derive(Debug)]
pub(super) struct Attached {
    json: Vec<u8>,
    connection: Arc<Submitter>,
    /// An error is the reason to refuse the append.
    attachments: Result<Attachments, Problem>,
    pub(super) source: Arc<Submitter>,
}

impl Attached {
    /// The source that the append moves, if it moves one, or the reason to refuse the append.
    pub(super) fn advance(&self) -> Result<Option<Box<Advance>>, Problem> {
        let advance = &self.attachments.as_ref().map_err(Problem::clone)?.advance;
        advance.as_ref().map_or(Ok(()), sources::validate)?;
        Ok(advance.clone().map(Box::new))
    }
}

/// Reads one connection's attachments. A relay sends the same ones with append after append, so
/// the latest result is kept.
#[derive(Debug, Clone, Default)]
pub(crate) struct AttachmentReader {
    /// The rules that a relayed sender is checked against, or `None` if the peer is no relay.
    relay_rules: Option<Access>,
    latest: RefCell<Option<Arc<Attached>>>,
}

impl AttachmentReader {
    pub(crate) fn new(relay_rules: Option<Access>) -> Self {
        AttachmentReader { relay_rules, latest: RefCell::default() }
    }

    /// Splits a message into its append and, if it has attachments, what those come to.
    #[inline]
    pub(super) fn read<'a>(
        &self,
        message: Produce<'a>,
        connection: &Arc<Submitter>,
    ) -> (Append<'a>, Option<Arc<Attached>>) {
        let (json, append) = match message {
            Produce::Append(append) => return (append, None),
            Produce::AppendWith { attachments, ref append } => (attachments, append.clone()),
        };
        let mut latest = self.latest.borrow_mut();
        latest
            .take_if(|latest| latest.json != json || !Arc::ptr_eq(&latest.connection, connection));
        if let Some(latest) = &*latest {
            return (append, Some(latest.clone()));
        }
        let attached = Arc::new(self.judge(json, message.into_parts().1, connection));
        // An idle connection must not hold on to much.
        *latest = (json.len() <= MAX_KEPT_BYTES).then(|| attached.clone());
        (append, Some(attached))
    }

    fn judge(
        &self,
        json: &[u8],
        attachments: Result<Attachments, Problem>,
        connection: &Arc<Submitter>,
    ) -> Attached {
        let mut source = connection.clone();
        let attachments = attachments.and_then(|attachments| {
            if let Some(claim) = &attachments.relayed {
                let message = "only a user in access.relay may append on behalf of another sender";
                let denied = || Problem::new(Reason::Denied, message);
                source = connection
                    .relaying(claim, self.relay_rules.as_ref().ok_or_else(denied)?)?
                    .into();
            }
            Ok(attachments)
        });
        Attached { json: json.to_vec(), connection: connection.clone(), attachments, source }
    }
}
