//! The output formats.

mod clock;
mod export;
mod printer;
mod text;

pub(super) use clock::Clock;
pub(super) use printer::Printer;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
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
    /// systemd's Journal Export Format
    Export,
}

#[derive(Debug, Default)]
pub(super) struct Style {
    pub(super) format: Format,
    /// The fields to show, or none for all.
    pub(super) fields: Vec<String>,
    /// Whether even the formats that are meant for programs must be made safe.
    pub(super) terminal: bool,
    pub(super) colour: bool,
    /// Whether to spell out binary values.
    pub(super) all: bool,
    pub(super) quiet: bool,
    pub(super) hostname: bool,
}

impl Style {
    fn keeps(&self, name: &[u8]) -> bool {
        self.fields.is_empty() || self.fields.iter().any(|kept| kept.as_bytes() == name)
    }

    /// The entry's stream, sender and own fields, as far as they are to be shown.
    fn kept<'a>(&self, entry: &'a inkwal::Entry) -> impl Iterator<Item = (&'a str, &'a [u8])> {
        let fields = entry.sender().chain(entry.event().fields());
        let fields = fields.map(|field| (field.name, field.value.as_bytes()));
        let stream = ("_STREAM", entry.event().stream().as_bytes());
        std::iter::once(stream).chain(fields).filter(|(name, _)| self.keeps(name.as_bytes()))
    }
}
