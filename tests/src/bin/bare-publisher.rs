//! The benchmark's yardstick for `inkwal-forward`: async-nats with no journal and no guard.
//!
//! `bare-publisher URL REPLICAS FILE` publishes each line of the file to a new stream, and prints
//! how many seconds that took. `bare-publisher URL` prints the count of messages and of bytes in
//! each of the server's streams.

use std::collections::VecDeque;
use std::time::Instant;
use std::{env, fs};

use async_nats::jetstream::{self, Context, stream::Config};
use async_nats::{Error, Subject};
use bytes::Bytes;
use futures_util::TryStreamExt;

const IN_FLIGHT: usize = 4096;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let (url, rest) = arguments.split_first().ok_or("expected a URL")?;
    let context = jetstream::new(async_nats::connect(url).await?);
    if let [replicas, file] = rest {
        return publish(&context, replicas.parse()?, fs::read(file)?.into()).await;
    }
    let mut streams = context.streams();
    while let Some(info) = streams.try_next().await? {
        println!("{} {} {}", info.config.name, info.state.messages, info.state.bytes);
    }
    Ok(())
}

async fn publish(context: &Context, num_replicas: usize, lines: Bytes) -> Result<(), Error> {
    let bodies: Vec<_> = lines.trim_ascii_end().split(|byte| *byte == b'\n').collect();
    let (name, subject) = ("bare".into(), Subject::from_static("bare.default"));
    let config =
        Config { name, subjects: vec!["bare.>".into()], num_replicas, ..Config::default() };

    let start = Instant::now();
    context.create_stream(config).await?;
    let mut answers = VecDeque::new();
    for body in bodies {
        answers.push_back(context.publish(subject.clone(), lines.slice_ref(body)).await?);
        let is_full = answers.len() == IN_FLIGHT;
        if let Some(oldest) = answers.pop_front_if(|_| is_full) {
            oldest.await?;
        }
    }
    for answer in answers {
        answer.await?;
    }
    println!("{}", start.elapsed().as_secs_f64());
    Ok(())
}
