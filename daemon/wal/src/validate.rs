//! What an event from outside must be like before it is stored.

use inkwal_proto::{
    EventRef, Limits, MAX_JSON_DEPTH, Malformed, Problem, Reason, Value, is_reserved_name,
};

/// Checks one encoded event, and returns its stream.
pub fn validate<'a>(bytes: &'a [u8], limits: &Limits) -> Result<&'a str, Problem> {
    within(bytes.len(), limits.event_bytes, "bytes in an event", "max_event_size")?;
    let event = EventRef::split(bytes).map_err(malformed)?;
    let stream = event.stream_name().map_err(malformed)?;
    within(stream.len(), limits.name_bytes, "bytes in a stream's name", "max_name_length")?;
    if stream.is_empty() || stream.starts_with('_') {
        return Err(invalid(format!(
            "a stream's name cannot be empty or start with _: {stream:?}"
        )));
    }
    let (mut fields, mut count) = (event.fields(), 0);
    while let Some(field) = fields.try_next().map_err(malformed)? {
        let field = field.decode().map_err(malformed)?;
        let name = field.name;
        within(name.len(), limits.name_bytes, "bytes in a field's name", "max_name_length")?;
        if is_reserved_name(name) {
            return Err(invalid(format!("only the daemon may set the field {name:?}")));
        }
        if let Value::Json(json) = field.value {
            check_json(json).map_err(|why| invalid(format!("the field {name:?} {why}")))?;
        }
        count += 1;
    }
    within(count, limits.fields, "fields in an event", "max_fields")?;
    Ok(stream)
}

/// Readers print such a value as it is, so it must be one value and stay on one line.
fn check_json(json: &str) -> Result<(), &'static str> {
    let (mut depth, mut quoted, mut escaped) = (0usize, false, false);
    for byte in json.bytes() {
        match byte {
            ..0x20 => return Err("holds JSON with a control character or a line break"),
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => quoted = !quoted,
            b'[' | b'{' if !quoted => depth += 1,
            b']' | b'}' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_JSON_DEPTH {
            return Err("holds JSON nested deeper than 128");
        }
    }
    let parsed = serde_json::from_str::<serde::de::IgnoredAny>(json);
    parsed.map(drop).map_err(|_| "does not hold one valid JSON value")
}

#[inline]
fn within(found: usize, limit: u32, what: &str, setting: &str) -> Result<(), Problem> {
    if found <= limit as usize {
        return Ok(());
    }
    Err(Problem::new(Reason::Limit, format!("{found} {what} is past {setting} ({limit})")))
}

fn invalid(message: String) -> Problem {
    Problem::new(Reason::Invalid, message)
}

fn malformed(fault: Malformed) -> Problem {
    invalid(format!("an event holds {fault}"))
}
