//! A worker whose only storage is the journal, and that can be killed at any moment.
//!
//! It carries out the queued transfers in the order of their keys, and exits when none is left.
//! Run one at a time.
//!
//! ```text
//! inkwal put -s bank transfer/0001 '{"from": "ann", "to": "bob", "amount": 5}'
//! job_queue
//! inkwal state -s bank
//! ```

use std::error::Error;
use std::time::Duration;

use inkwal::{Client, Document, Documents, Event, Jobs, Reason, Seq, State};
use serde_json::Value;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const STREAM: &str = "bank";
const SCHEMA: u32 = 1;
const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> Result {
    let client = Client::connect()?;
    let documents = client.documents(STREAM).own().schemas([SCHEMA]);
    let jobs = client.jobs(STREAM).own();

    recover(&client, &jobs)?;
    let mut state = documents.state()?;
    while let Some(transfer) = next_transfer(&state) {
        let job = jobs.begin(transfer.key(), TIMEOUT)?;
        let mut batch = carry_out(&transfer, &state, &documents)?;
        // One batch holds both balances, takes the transfer off the queue and ends the job.
        batch.extend([documents.delete_event(transfer.key()), jobs.finish_event(job)]);
        client.append_keyed(&end_key(job), &batch)?;
        documents.catch_up(&mut state)?;
    }
    Ok(())
}

/// Ends the jobs that an earlier worker left open. Their transfers are still queued.
///
/// That worker's last batch may still be on its way to the disk. It has the same key as the failure
/// that is recorded here, so exactly one of the two is ever stored.
fn recover(client: &Client, jobs: &Jobs) -> Result {
    for job in jobs.list()?.iter().filter(|job| job.ended().is_none()) {
        let failure = jobs.fail_event(job.id(), "the worker was restarted");
        match client.append_keyed(&end_key(job.id()), &[failure]) {
            Ok(_) => println!("job {} was interrupted", job.id()),
            Err(error) if error.reason() == Reason::KeyConflict => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

fn end_key(job: Seq) -> String {
    format!("end of job {job}")
}

fn next_transfer(state: &State) -> Option<Document> {
    state.iter().find(|document| document.key().starts_with("transfer/")).cloned()
}

/// The events that store the new balances.
fn carry_out(transfer: &Document, state: &State, documents: &Documents) -> Result<Vec<Event>> {
    let order: Value = serde_json::from_str(transfer.json())?;
    let (Some(from), Some(to), Some(amount)) =
        (order["from"].as_str(), order["to"].as_str(), order["amount"].as_i64())
    else {
        return Err(format!("{} needs a from, a to and an amount", transfer.key()).into());
    };
    let change = |account: &str, by: i128| {
        let key = format!("account/{account}");
        let balance: i128 = state.get(&key).map_or(Ok(0), |document| document.json().parse())?;
        Ok(documents.put_event(&key, SCHEMA, &(balance + by).to_string()))
    };
    let amount = if from == to { 0 } else { i128::from(amount) };
    [change(from, -amount), change(to, amount)].into_iter().collect()
}
