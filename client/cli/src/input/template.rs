//! What the command line says about every event.

use inkwal::{Event, Value};

#[derive(Debug, Clone, Default)]
pub(crate) struct Template {
    /// The stream, with no fields.
    pub(crate) blank: Event,
    /// Fields for the events that have none of that name.
    pub(crate) defaults: Event,
    /// Fields for every event.
    pub(crate) extras: Event,
}

impl Template {
    /// Adds the template's fields to an event that was begun from `blank`.
    pub(crate) fn complete(&self, mut event: Event) -> Event {
        for field in self.defaults.fields() {
            if event.get(field.name).is_none() {
                event.push(field.name, field.value);
            }
        }
        self.extras.fields().for_each(|field| event.push(field.name, field.value));
        event
    }

    /// A complete event with this message.
    pub(crate) fn message(&self, message: Value<'_>) -> Event {
        self.complete(self.blank.clone().with("MESSAGE", message))
    }
}
