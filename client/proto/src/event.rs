//! An event as its producer writes it: a stream and ordered fields.

use std::fmt;

use crate::fields::{
    Fields, Malformed, RawField, RawFields, Value, put_field, put_prefixed, take_prefixed,
};

/// The stream of an event that names none.
pub const DEFAULT_STREAM: &str = "default";
/// The stream of the daemon's own records. Reads hide it unless it is named.
pub const JOURNAL_STREAM: &str = "_journal";

/// Returns whether only the daemon may set this field. That is so if the name starts with `_` and
/// has no lower-case letter.
pub fn is_reserved_name(name: &str) -> bool {
    name.starts_with('_') && !name.chars().any(char::is_lowercase)
}

/// An event to append: the name of a stream, and a list of fields.
///
/// ```
/// # use inkwal_proto::Event;
/// let event = Event::message("order paid").field("ORDER", 41).in_stream("payments");
/// assert_eq!(event.get("ORDER").map(|value| value.as_bytes()), Some(&b"41"[..]));
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Event(Vec<u8>);

impl Event {
    /// Makes an event in the default stream, without any fields.
    pub fn new() -> Self {
        let mut bytes = Vec::with_capacity(128);
        put_prefixed(&mut bytes, DEFAULT_STREAM.as_bytes());
        Event(bytes)
    }

    /// Makes an event with this text as its `MESSAGE`.
    pub fn message(text: impl AsRef<str>) -> Self {
        Event::new().with("MESSAGE", Value::Text(text.as_ref()))
    }

    /// Moves the event to another stream.
    #[must_use]
    pub fn in_stream(mut self, stream: &str) -> Self {
        let old_len = self.0.len() - self.as_raw().fields.len();
        let mut prefix = Vec::new();
        put_prefixed(&mut prefix, stream.as_bytes());
        self.0.splice(..old_len, prefix);
        self
    }

    /// Adds a text field.
    #[must_use]
    pub fn field(self, name: &str, value: impl fmt::Display) -> Self {
        self.with(name, Value::Text(&value.to_string()))
    }

    /// Adds a field of any kind.
    #[must_use]
    pub fn with(mut self, name: &str, value: Value<'_>) -> Self {
        self.push(name, value);
        self
    }

    /// Adds a field in place.
    pub fn push(&mut self, name: &str, value: Value<'_>) {
        put_field(&mut self.0, name, value);
    }

    /// Returns the name of the event's stream.
    pub fn stream(&self) -> &str {
        str::from_utf8(self.as_raw().stream).unwrap_or_default()
    }

    /// Returns the fields, in the order in which they were added.
    pub fn fields(&self) -> Fields<'_> {
        Fields(self.as_raw().fields())
    }

    /// Returns the value of the first field with this name.
    pub fn get(&self, name: &str) -> Option<Value<'_>> {
        self.fields().get(name)
    }

    /// Returns the encoded size, which is what counts against
    /// [`Limits::event_bytes`](crate::Limits).
    pub fn size_bytes(&self) -> usize {
        self.0.len()
    }

    #[doc(hidden)]
    pub fn encoded(&self) -> &[u8] {
        &self.0
    }

    #[doc(hidden)]
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let event = EventRef::split(bytes)?;
        event.stream_name()?;
        let mut fields = event.fields();
        while let Some(field) = fields.try_next()? {
            // Far cheaper than the check for UTF-8, and nearly always enough.
            if !(field.name.is_ascii() && field.value.is_ascii()) {
                field.decode()?;
            }
        }
        Ok(Event(bytes.to_vec()))
    }

    #[doc(hidden)]
    pub fn as_raw(&self) -> EventRef<'_> {
        EventRef::split(&self.0).unwrap_or_default()
    }
}

impl Default for Event {
    fn default() -> Self {
        Event::new()
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Event({:?}) ", self.stream())?;
        f.debug_map().entries(self.fields().map(|field| (field.name, field.value))).finish()
    }
}

/// An encoded event, borrowed: `varint(stream length) stream fields`.
#[derive(Debug, Clone, Copy, Default)]
pub struct EventRef<'a> {
    /// The stream's name, not checked for UTF-8.
    pub stream: &'a [u8],
    fields: &'a [u8],
}

impl<'a> EventRef<'a> {
    /// Finds the stream, and checks nothing past it.
    #[inline]
    pub fn split(mut bytes: &'a [u8]) -> Result<Self, Malformed> {
        let stream = take_prefixed(&mut bytes)?;
        Ok(EventRef { stream, fields: bytes })
    }

    /// The stream's name as text.
    pub fn stream_name(&self) -> Result<&'a str, Malformed> {
        str::from_utf8(self.stream).map_err(|_| Malformed("a stream name that is not UTF-8"))
    }

    /// The fields, unchecked.
    #[inline]
    pub fn fields(&self) -> RawFields<'a> {
        RawFields(self.fields)
    }

    /// What is shown and searched: `MESSAGE`, else `message`, else `msg`.
    pub fn message(&self) -> Option<&'a [u8]> {
        self.message_field().map(|field| field.value)
    }

    /// The field that holds the message.
    pub fn message_field(&self) -> Option<RawField<'a>> {
        let named = |name: &str| self.fields().find(|field| field.name == name.as_bytes());
        ["MESSAGE", "message", "msg"].into_iter().find_map(named)
    }
}
