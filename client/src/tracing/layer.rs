//! The layer, which appends each event that it sees.

use std::io::{self, Write};
use std::path::PathBuf;
use std::{env, fmt};

use tracing::span::{Attributes, Id, Record};
use tracing::{Level, Metadata, Subscriber};
use tracing_subscriber::layer::Context;
use tracing_subscriber::registry::LookupSpan;

use super::fields::Recorded;
use crate::{AppendError, Client, DEFAULT_STREAM, Event, Reason};

/// A layer for `tracing-subscriber` that appends each event, and waits until it is durable.
///
/// The [module's page](super) has an example, and lists the fields that it stores.
#[must_use]
pub struct Layer {
    client: Client,
    stream: String,
    identifier: String,
    on_error: Box<dyn Fn(&AppendError) + Send + Sync>,
}

impl Layer {
    /// Makes a layer that appends to the default stream through this client.
    pub fn new(client: Client) -> Self {
        let program = PathBuf::from(env::args_os().next().unwrap_or_default());
        Layer {
            client,
            stream: DEFAULT_STREAM.into(),
            identifier: program.file_name().unwrap_or_default().to_string_lossy().into(),
            on_error: Box::new(|error| _ = writeln!(io::stderr(), "inkwal: tracing event {error}")),
        }
    }

    /// Sets the stream that the events go to.
    pub fn stream(self, name: &str) -> Self {
        Layer { stream: name.into(), ..self }
    }

    /// Sets `SYSLOG_IDENTIFIER`, which is the program's name by default.
    pub fn identifier(self, name: &str) -> Self {
        Layer { identifier: name.into(), ..self }
    }

    /// Sets what happens when an append fails. By default the layer prints the error to standard
    /// error, and the program goes on.
    ///
    /// The handler runs before the macro returns, so it can stop a program that must not act
    /// without a record. It must not make an event that this layer would store.
    pub fn on_error(self, handler: impl Fn(&AppendError) + Send + Sync + 'static) -> Self {
        Layer { on_error: Box::new(handler), ..self }
    }

    /// The event without the fields that its author chose.
    fn bare_event(&self, metadata: &Metadata<'_>, recorded: &Recorded) -> Event {
        let priority = match *metadata.level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let mut event = Event::new().in_stream(&self.stream);
        if let Some(message) = recorded.0.get("message") {
            event.push("MESSAGE", message);
        }
        event = event.field("PRIORITY", priority).field("SYSLOG_IDENTIFIER", &self.identifier);
        event = event.field("TARGET", metadata.target());
        match metadata.file().zip(metadata.line()) {
            Some((file, line)) => event.field("CODE_FILE", file).field("CODE_LINE", line),
            None => event,
        }
    }
}

impl fmt::Debug for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Layer").field("stream", &self.stream).finish_non_exhaustive()
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> tracing_subscriber::Layer<S> for Layer {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut recorded = Recorded::default();
        attributes.record(&mut recorded);
        if let Some(span) = context.span(id) {
            // A second layer of this type may have stored the same already.
            span.extensions_mut().replace(recorded);
        }
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        let mut newer = Recorded::default();
        values.record(&mut newer);
        if let Some(span) = context.span(id)
            && let Some(recorded) = span.extensions_mut().get_mut::<Recorded>()
        {
            recorded.update(&newer);
        }
    }

    fn on_event(&self, traced: &tracing::Event<'_>, context: Context<'_, S>) {
        let mut recorded = Recorded::default();
        traced.record(&mut recorded);
        let bare = self.bare_event(traced.metadata(), &recorded);

        let mut event = bare.clone();
        let mut fields: Vec<_> = recorded.0.fields().collect();
        if let Some(at) = fields.iter().position(|field| field.name == "message") {
            fields.remove(at);
        }
        fields.iter().for_each(|field| event.push(field.name, field.value));
        for span in context.event_scope(traced).into_iter().flatten() {
            event = event.field("SPAN_NAME", span.name());
            if let Some(recorded) = span.extensions().get::<Recorded>() {
                recorded.0.fields().for_each(|field| event.push(field.name, field.value));
            }
        }

        let outcome = match self.client.append(&event) {
            Err(AppendError::Refused(why)) if why.reason() == Reason::Limit => {
                self.client.append(&bare.field("FIELDS_DROPPED", why))
            }
            outcome => outcome,
        };
        if let Err(error) = outcome {
            (self.on_error)(&error);
        }
    }
}
