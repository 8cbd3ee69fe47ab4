//! Reads a request's body within its limits, and makes events of it.

use std::io::Read;

use flate2::read::MultiGzDecoder;
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::{HeaderMap, StatusCode, header};
use inkwal::Event;
use inkwal_proto::units::show_size;

use super::answer::Refusal;
use crate::parse::body::{self, BadBody, Layout};
use crate::parse::otlp::{self, Encoding};
use crate::shares::Share;

/// A body of up to this size is parsed at once, on the thread that serves everyone.
const SMALL_BYTES: usize = 32 << 10;

/// What the headers and the path say of a body.
#[derive(Debug, Clone, Copy)]
pub(super) struct Form {
    content: Content,
    is_gzip: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Content {
    /// `None` if the body itself must show its layout.
    Events(Option<Layout>),
    Otlp(Encoding),
}

/// A body's events, and the key that recognises a retry of it if it comes with its own.
#[derive(Debug)]
pub(super) struct Parsed {
    pub(super) events: Vec<Event>,
    pub(super) key: Option<String>,
}

impl Form {
    pub(super) fn of(headers: &HeaderMap, is_otlp: bool) -> Result<Self, Refusal> {
        let text = |name| {
            let value = headers.get(name).map_or(&[][..], |value| value.as_bytes());
            String::from_utf8_lossy(value).to_ascii_lowercase()
        };
        let unsupported = |why| Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, why));
        let is_gzip = match text(header::CONTENT_ENCODING).trim() {
            "" | "identity" => false,
            "gzip" | "x-gzip" => true,
            _ => return unsupported("Content-Encoding must be gzip, or be left out"),
        };
        let content_type = text(header::CONTENT_TYPE);
        let content = match content_type.split(';').next().unwrap_or_default().trim() {
            "application/x-protobuf" if is_otlp => Content::Otlp(Encoding::Protobuf),
            "application/json" if is_otlp => Content::Otlp(Encoding::Json),
            _ if is_otlp => {
                return unsupported(
                    "Content-Type must be application/x-protobuf or application/json",
                );
            }
            "text/plain" => Content::Events(Some(Layout::Text)),
            name if name.contains("json") => Content::Events(Some(Layout::Json)),
            // These are what clients send when they are not told a type.
            "" | "application/x-www-form-urlencoded" | "application/octet-stream" => {
                Content::Events(None)
            }
            _ => {
                return unsupported(
                    "Content-Type must be application/json, application/x-ndjson or text/plain",
                );
            }
        };
        Ok(Form { content, is_gzip })
    }

    pub(super) fn is_protobuf(self) -> bool {
        self.content == Content::Otlp(Encoding::Protobuf)
    }

    /// Whether parsing this body takes too little time and memory to delay anyone.
    pub(super) fn is_light(self, body: &[u8]) -> bool {
        body.len() <= SMALL_BYTES && !self.is_gzip && matches!(self.content, Content::Events(_))
    }

    pub(super) fn parse(
        self,
        mut body: Vec<u8>,
        stream: &str,
        max_bytes: usize,
    ) -> Result<Parsed, BadBody> {
        if self.is_gzip {
            body = unpack(&body, max_bytes)?;
        }
        let blank = Event::new().in_stream(stream);
        let layout = match self.content {
            Content::Events(layout) => layout.unwrap_or_else(|| Layout::guess(&body)),
            Content::Otlp(encoding) => {
                return Ok(Parsed {
                    events: otlp::events(&body, encoding, &blank, max_bytes)?,
                    key: None,
                });
            }
        };
        if body.is_empty() {
            return Err(BadBody::Malformed("the body is empty".to_owned()));
        }
        if body.starts_with(&[0x1f, 0x8b]) {
            return Err(BadBody::Malformed(
                "the body is gzip: say so with Content-Encoding".to_owned(),
            ));
        }
        // An API server sends the same bytes again. Its auditID would not do: a client can choose it.
        let is_retried = layout == Layout::Json && body::is_event_list(&body);
        let key = is_retried.then(|| format!("k8s:{}", &blake3::hash(&body).to_hex()[..40]));
        Ok(Parsed { events: body::events(&body, layout, &blank)?, key })
    }
}

fn unpack(packed: &[u8], max_bytes: usize) -> Result<Vec<u8>, BadBody> {
    let mut body = Vec::new();
    let read = MultiGzDecoder::new(packed).take(max_bytes as u64 + 1).read_to_end(&mut body);
    match read
        .map_err(|error| BadBody::Malformed(format!("the body is not whole gzip: {error}")))?
    {
        length if length > max_bytes => Err(too_large(max_bytes)),
        _ => Ok(body),
    }
}

fn too_large(max_bytes: usize) -> BadBody {
    BadBody::TooLarge(format!("the body is past max_body_size ({})", show_size(max_bytes as u64)))
}

/// The whole body. Memory is charged as bytes arrive, so announcing a large one claims nothing.
pub(super) async fn read(
    incoming: &mut Incoming,
    max_bytes: usize,
    memory: &mut Share,
) -> Result<Vec<u8>, Refusal> {
    let mut body = Vec::new();
    while body.len() as u64 + incoming.size_hint().lower() <= max_bytes as u64 {
        let Some(frame) = incoming.frame().await else { return Ok(body) };
        let cut_off =
            |error| Refusal::new(StatusCode::BAD_REQUEST, format!("the body is cut off: {error}"));
        body.extend_from_slice(frame.map_err(cut_off)?.data_ref().map_or(&[], |data| data));
        charge(memory, body.len())?;
    }
    Err(too_large(max_bytes).into())
}

pub(super) fn charge(memory: &mut Share, bytes: usize) -> Result<(), Refusal> {
    let why = "this sender's other requests hold its share of the gateway's memory";
    memory
        .resize(bytes)
        .then_some(())
        .ok_or_else(|| Refusal::new(StatusCode::SERVICE_UNAVAILABLE, why))
}

/// Reads on past a refusal. A client that is still sending would otherwise see only a reset.
pub(super) async fn discard(mut incoming: Incoming) {
    while let Some(Ok(_)) = incoming.frame().await {}
}
