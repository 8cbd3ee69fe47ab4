//! Which format was chosen, and what is shown in it.

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(in crate::read) enum Format {
    /// One line an event, as syslog has it
    #[default]
    Short,
    /// With microseconds
    ShortPrecise,
    /// With RFC 3339 times
    ShortIso,
    /// With RFC 3339 times and microseconds
    ShortIsoPrecise,
    /// With the weekday, the year and the zone
    ShortFull,
    /// With seconds since 1970
    ShortUnix,
    /// Every field, one a line
    Verbose,
    /// The message alone
    Cat,
    /// One JSON object a line
    Json,
    /// JSON with one field a line
    JsonPretty,
    /// Comma-separated values, for a spreadsheet
    Csv,
    /// systemd's Journal Export Format
    Export,
}

impl Format {
    /// Whether it is `short` or one of its variants.
    pub(in crate::read) fn is_short(self) -> bool {
        use Format::{Cat, Csv, Export, Json, JsonPretty, Verbose};
        !matches!(self, Verbose | Cat | Json | JsonPretty | Csv | Export)
    }
}

#[derive(Debug, Default)]
pub(in crate::read) struct Style {
    pub(in crate::read) format: Format,
    /// The fields to show, or none for all.
    pub(in crate::read) fields: Vec<String>,
    /// Whether even the formats that are meant for programs must be made safe.
    pub(in crate::read) terminal: bool,
    pub(in crate::read) colour: bool,
    /// Whether to spell out binary values.
    pub(in crate::read) all: bool,
    pub(in crate::read) quiet: bool,
    pub(in crate::read) hostname: bool,
}

impl Style {
    pub(super) fn keeps(&self, name: &[u8]) -> bool {
        self.fields.is_empty() || self.fields.iter().any(|kept| kept.as_bytes() == name)
    }

    /// The entry's stream, sender and own fields, as far as they are to be shown.
    pub(super) fn kept<'a>(
        &self,
        entry: &'a inkwal::Entry,
    ) -> impl Iterator<Item = (&'a str, &'a [u8])> {
        let fields = entry.sender().chain(entry.event().fields());
        let fields = fields.map(|field| (field.name, field.value.as_bytes()));
        let stream = ("_STREAM", entry.event().stream().as_bytes());
        std::iter::once(stream).chain(fields).filter(|(name, _)| self.keeps(name.as_bytes()))
    }
}

/// The value of a field that says where the entry stands in the journal, if `name` is one.
pub(super) fn placing(entry: &inkwal::Entry, name: &str) -> Option<String> {
    match name {
        "__SEQNUM" => Some(entry.seq().to_string()),
        "__CURSOR" => Some(entry.cursor().to_string()),
        "__REALTIME_TIMESTAMP" => Some(entry.time_us().to_string()),
        "_BOOT_ID" => entry.boot_id().map(|boot| boot.to_string()),
        _ => None,
    }
}
