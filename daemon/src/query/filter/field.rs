//! A field's name, and where an event's values for it are.

use inkwal_proto::{Arrays, Node, Problem, RawField, RawFields, Reason, ValueKind};

use crate::index::{Found, NameHash};

/// Longer than any field's name that a configuration allows.
pub(crate) const MAX_NAME_BYTES: usize = 8 << 10;
/// No event is nested this deep, even with dots in its keys.
const MAX_NAME_PARTS: usize = 256;
/// The daemon's fields that differ from event to event, and the way to select by each.
const POSITIONAL: [(&str, &str); 3] = [
    ("__SEQNUM", "a range of sequence numbers"),
    ("__CURSOR", "a cursor"),
    ("__REALTIME_TIMESTAMP", "a range of times"),
];
/// A sender has the first if it connected itself, and the second if a gateway relayed its event.
const UNIT_NAMES: [&[u8]; 2] = [b"_SYSTEMD_UNIT", b"_RELAYED_UNIT"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Source {
    Event,
    Sender,
    Stream,
    Boot,
    Unit,
}

#[derive(Debug, Clone)]
pub(crate) struct FieldName {
    name: Vec<u8>,
    source: Source,
}

impl FieldName {
    pub(crate) fn new(name: &str) -> Result<Self, Problem> {
        if let Some((_, way)) = POSITIONAL.iter().find(|(positional, _)| *positional == name) {
            let message = format!("{name} cannot be matched, listed or counted. Select by {way}");
            return Err(Problem::new(Reason::Invalid, message));
        }
        if name.len() > MAX_NAME_BYTES || name.split('.').count() > MAX_NAME_PARTS {
            let message = format!(
                "a field's name may have at most {MAX_NAME_BYTES} bytes, and may be nested at \
                 most {MAX_NAME_PARTS} deep"
            );
            return Err(Problem::new(Reason::Limit, message));
        }
        let source = match name {
            "_STREAM" => Source::Stream,
            "_BOOT_ID" => Source::Boot,
            _ if inkwal_proto::is_reserved_name(name) => Source::Sender,
            _ => Source::Event,
        };
        Ok(FieldName { name: name.into(), source })
    }

    /// The sender's systemd unit, whether its event came directly or was relayed.
    pub(super) fn unit() -> Self {
        FieldName { name: UNIT_NAMES[0].into(), source: Source::Unit }
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.name
    }

    /// The names under which an index has its values.
    pub(super) fn hashes(&self) -> impl Iterator<Item = NameHash> {
        let relayed = (self.source == Source::Unit).then_some(UNIT_NAMES[1]);
        [&self.name[..]].into_iter().chain(relayed).map(NameHash::of)
    }

    /// Whether any of the event's values for this name passes the test. An array gives its elements.
    #[inline]
    pub(crate) fn any<'a>(
        &self,
        found: &Found<'a>,
        mut test: impl FnMut(Node<'a>) -> bool,
    ) -> bool {
        self.any_field(found, |field| field.any_at(&self.name, Arrays::Elements, &mut test))
    }

    /// Whether any field in which this name may have values passes the test.
    #[inline]
    pub(crate) fn any_field<'a>(
        &self,
        found: &Found<'a>,
        mut test: impl FnMut(RawField<'a>) -> bool,
    ) -> bool {
        let mut test_text = |name, value| test(RawField { name, kind: ValueKind::Text, value });
        match self.source {
            Source::Event => found.event.fields().any(test),
            Source::Sender => RawFields(found.sender).any(test),
            Source::Stream => test_text(b"_STREAM", found.event.stream),
            Source::Boot => found.boot.is_some_and(|boot| test_text(b"_BOOT_ID", boot)),
            Source::Unit => RawFields(found.sender).any(|field| {
                UNIT_NAMES.contains(&field.name) && test_text(UNIT_NAMES[0], field.value)
            }),
        }
    }
}
