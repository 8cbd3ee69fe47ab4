//! Recognises a JSON object that only wraps an array of events, as CloudTrail's files and
//! Kubernetes' lists do.

use crate::object::{Object, unquote};

/// Which member of an object holds the events.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) enum Records {
    /// None does: every object is an event.
    #[default]
    None,
    /// One that [`well_known`] finds.
    WellKnown,
    Named(String),
}

/// The member that holds the events: a sole `Records`, or `items` beside a `kind` that ends in
/// `List`. An object that is still arriving is judged by what it has so far.
pub(crate) fn well_known(object: &Object) -> Option<&'static str> {
    let value_of = |wanted: &[u8]| object.members().find(|(name, _)| *name == wanted);
    let holds_events = |name: &[u8]| {
        value_of(name).is_some_and(|(_, value)| matches!(first_in_array(value), Some(b'{' | b']')))
    };
    let count = object.members().count();
    if count == 1 && holds_events(br#""Records""#) {
        return Some("Records");
    }
    let is_list = match value_of(br#""kind""#) {
        Some((_, kind)) => kind.ends_with(br#"List""#),
        // kubectl sorts the names, so its `kind` comes after the items.
        None => !object.is_complete && count == 2 && value_of(br#""apiVersion""#).is_some(),
    };
    (is_list && holds_events(br#""items""#)).then_some("items")
}

/// The name of an array of objects that makes up most of the object, and so might hold events.
pub(crate) fn likely(object: &Object) -> Option<String> {
    let is_bulk = |value: &[u8]| 2 * value.len() > object.text.len();
    let mut members = object.members();
    let (name, _) =
        members.find(|(_, value)| first_in_array(value) == Some(b'{') && is_bulk(value))?;
    Some(String::from_utf8_lossy(&unquote(name)?).into_owned())
}

/// The first byte after the `[`, if the value is an array.
fn first_in_array(json: &[u8]) -> Option<u8> {
    json.strip_prefix(b"[")?.trim_ascii_start().first().copied()
}
