//! An audit trail: record an action before taking it, and show who did what to a record.
//!
//! ```text
//! audit_trail record REQUEST USER ACTION RECORD
//! audit_trail show RECORD
//! ```

use std::env;
use std::error::Error;
use std::process::ExitCode;

use inkwal::{AppendError, Client, Event, Query};

const STREAM: &str = "audit";

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let words: Vec<String> = env::args().skip(1).collect();
    match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["record", request, user, action, record] => {
            let event = Event::message(format!("{user}: {action} {record}"))
                .in_stream(STREAM)
                .field("USER", user)
                .field("ACTION", action)
                .field("RECORD", record);
            Ok(record_once(&Client::connect()?, request, event))
        }
        ["show", record] => show(&Client::connect()?, record),
        _ => Err("expected 'record REQUEST USER ACTION RECORD' or 'show RECORD'".into()),
    }
}

/// The request's id is the key, so a caller that retries after a crash makes no second entry.
fn record_once(client: &Client, request: &str, event: Event) -> ExitCode {
    match client.append_keyed(request, &[event]) {
        Ok(receipt) => {
            println!("recorded as event {}: go ahead", receipt.seq());
            ExitCode::SUCCESS
        }
        Err(AppendError::Refused(problem)) => {
            eprintln!("not recorded, so do not act: {problem}");
            ExitCode::from(69)
        }
        Err(AppendError::Unknown(problem)) => {
            eprintln!("perhaps recorded, so ask again with the same request id: {problem}");
            ExitCode::from(75)
        }
    }
}

fn show(client: &Client, record: &str) -> Result<ExitCode, Box<dyn Error>> {
    for entry in client.read(Query::new().stream(STREAM).matching("RECORD", record)) {
        let entry = entry?;
        let text = |name| entry.get(name).map(|value| value.to_text()).unwrap_or_default();
        // USER is the sender's claim, and _UID the kernel's word on who made it.
        let (user, action, uid) = (text("USER"), text("ACTION"), text("_UID"));
        println!("{}: {user:?} did {action:?}, says uid {uid}", entry.seq());
    }
    Ok(ExitCode::SUCCESS)
}
