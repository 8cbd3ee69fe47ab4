//! The ways to produce, one after another, as the producers' guide shows them.

use std::error::Error;
use std::time::Duration;

use inkwal::{Client, Event, Value};

fn main() -> Result<(), Box<dyn Error>> {
    let client = Client::connect()?;
    let event = Event::message("order paid").in_stream("payments").field("ORDER", 41);
    let receipt = client.append(&event)?;
    println!("durable as event {}", receipt.seq());

    let debit = Event::message("debit").with("ENTRY", Value::Json(r#"{"cents":-500}"#));
    let credit = Event::message("credit").with("ENTRY", Value::Json(r#"{"cents":500}"#));
    let receipt = client.append_batch(&[debit, credit])?;
    assert_eq!(receipt.count(), 2);

    let mut pipeline = client.pipeline().chained();
    for reading in 0..1000 {
        pipeline.send(&Event::message("sensor read").field("READING", reading));
        while let Some(outcome) = pipeline.try_outcome() {
            outcome?;
        }
    }
    pipeline.finish()?;

    let settings = client.documents("settings").own().schemas([1]);
    settings.put("limits", 1, r#"{"daily": 500}"#)?;
    let limits = settings.get("limits")?.ok_or("no limits are set")?;
    assert_eq!(limits.json(), r#"{"daily":500}"#);

    let jobs = client.jobs("billing").own();
    for job in jobs.list()?.iter().filter(|job| job.ended().is_none()) {
        jobs.fail(job.id(), "the service was restarted")?;
    }
    let id = jobs.begin("send invoices", Duration::from_secs(600))?;
    jobs.finish(id)?;
    Ok(())
}
