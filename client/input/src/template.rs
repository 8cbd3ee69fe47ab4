//! What the command line says about every event.

use inkwal::{Event, Value};

/// The stream and the fields that an input's events get.
#[derive(Debug, Clone, Default)]
pub struct Template {
    /// The stream, with no fields.
    pub blank: Event,
    /// Fields for the events that have none of that name.
    pub defaults: Event,
    /// Fields for every event.
    pub extras: Event,
}

impl Template {
    /// Adds the template's fields to an event that was begun from `blank`.
    pub fn complete(&self, mut event: Event) -> Event {
        for field in self.defaults.fields() {
            if event.get(field.name).is_none() {
                event.push(field.name, field.value);
            }
        }
        self.extras.fields().for_each(|field| event.push(field.name, field.value));
        event
    }

    /// A complete event with this message.
    pub fn message(&self, message: Value<'_>) -> Event {
        self.complete(self.blank.clone().with("MESSAGE", message))
    }
}
