//! Says why an answer may hold less than the user expects.
//!
//! A hint is an extra. If the daemon does not answer for one, the command goes on without it.

use inkwal::{Client, JOURNAL_STREAM};

use super::listings;
use super::selection::Selection;
use crate::terminal;

/// Prints the hints that apply. `fields` are those that the command names outside its selection.
pub(super) fn give(client: &Client, selection: &Selection, found_none: bool, fields: &[String]) {
    if let Some(hint) = hidden_events(client, &selection.streams) {
        terminal::warn(format_args!("{hint}\nPass -q to turn off this hint."));
    } else if found_none {
        misspelt_stream(client, &selection.streams).iter().for_each(terminal::warn);
    }
    if found_none {
        misspelt_fields(client, selection, fields);
    }
}

/// For an empty selection: names the fields that no event has, among those that the user may read.
pub(super) fn misspelt_fields(client: &Client, selection: &Selection, also: &[String]) {
    let query = selection.query().unwrap_or_default();
    listings::unknown_fields(client, &query, also).iter().for_each(terminal::warn);
}

/// For a user from whom the access rules hide other users' events: in these streams, or if none is
/// named, in any.
pub(super) fn hidden_events(client: &Client, streams: &[String]) -> Option<String> {
    let is_hidden = |stream: &str| client.history(stream).is_ok_and(|history| history.own_only);
    let place = match streams.iter().find(|stream| is_hidden(stream)) {
        Some(stream) => format!("the stream {stream:?}"),
        None if streams.is_empty() && is_hidden("") => "some or all streams".into(),
        None => return None,
    };
    Some(format!(
        "you are not seeing other users' events in {place}.\n\
         Members of the group 'inkwal-read' can, unless the daemon's access rules name others."
    ))
}

/// For an empty answer: a stream whose name looks misspelt.
fn misspelt_stream(client: &Client, streams: &[String]) -> Option<String> {
    streams.first()?;
    let status = client.status().ok()?;
    let known = || status.streams.iter().map(|stream| stream.name.as_str()).chain([JOURNAL_STREAM]);
    streams.iter().filter(|stream| known().all(|name| name != *stream)).find_map(|stream| {
        let name = *inkwal_manual::nearest(stream, known()).first()?;
        Some(format!("found no stream named {stream:?}. Did you mean {name:?}?"))
    })
}
