//! `inkwal bench`. One thread drives every producer, to leave the processor to the daemon.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use clap::value_parser;
use hdrhistogram::Histogram;
use inkwal::{AppendError, Event, Pipeline};
use rustix::event::PollFd;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};
use crate::units::{parse_size, parse_span, show_count, show_micros};
use crate::{polling, terminal};

const EXAMPLES: &str = "\
Examples:
  # Start a scratch daemon on the disk that you want to measure
  inkwald serve --init --dir /srv/scratch --socket /srv/bench.sock &

  # Measure one producer, and then 64 at once
  inkwal bench --socket /srv/bench.sock
  inkwal bench --socket /srv/bench.sock --producers 64";

/// Measure durable appends a second, and their latency, against a running daemon
///
/// It appends one message over and over to the stream 'bench', and counts only events that were
/// acknowledged. Nothing can be taken out of a journal, so --socket must be given: name a daemon
/// with a scratch journal.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {
    /// Producers, each with a connection of its own
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    producers: u16,

    /// Appends that each producer keeps in flight
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    in_flight: u16,

    /// The size of the message
    #[arg(long, value_name = "BYTES", default_value = "256", value_parser = parse_size)]
    size: u64,

    /// How long to send for
    #[arg(long, value_name = "S", default_value = "5", value_parser = parse_span)]
    seconds: Duration,

    /// How to show the result
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Report,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Report {
    Text,
    Json,
}

#[derive(Debug)]
struct Producer {
    pipeline: Pipeline,
    sent_at: VecDeque<Instant>,
}

#[derive(Debug)]
struct Run {
    event: Event,
    in_flight: usize,
    stop_at: Instant,
    latencies_us: Histogram<u64>,
    failure: Option<AppendError>,
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        if connect.socket.is_none() {
            let message = "a benchmark's events stay in the journal for good. \
                           Start a daemon on a scratch journal, and name it with --socket.";
            return Err(Failure::usage(message));
        }
        if self.size > inkwal_proto::wire::MAX_BATCH_BYTES as u64 {
            return Err(Failure::usage("--size is larger than any message that a daemon takes"));
        }
        let client = connect.client()?;
        // If the limit stays low, the producers that cannot connect say so.
        let files = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });

        let in_flight = self.in_flight.into();
        let pipelines =
            (0..self.producers).map(|_| client.pipeline().window(in_flight, usize::MAX));
        let mut producers: Vec<_> =
            pipelines.map(|pipeline| Producer { pipeline, sent_at: VecDeque::new() }).collect();
        let message: String = ('a'..='z').cycle().take(self.size as usize).collect();
        let event = Event::message(message).in_stream("bench");
        let latencies_us = Histogram::new(3).map_err(|why| Failure::new(Exit::Other, why))?;

        let start = Instant::now();
        let mut run =
            Run { event, in_flight, stop_at: start + self.seconds, latencies_us, failure: None };
        run.drive(&mut producers)?;
        let elapsed = start.elapsed();
        match run.failure {
            None => terminal::print(self.report(&run.latencies_us, elapsed)),
            Some(error) => Err(Failure::from(error)
                .context(format!("after {}", show_count(run.latencies_us.len(), "event")))),
        }
    }

    fn report(&self, latencies_us: &Histogram<u64>, elapsed: Duration) -> String {
        let (events, seconds) = (latencies_us.len(), elapsed.as_secs_f64());
        let rate = (events as f64 / seconds * 10.0).round() / 10.0;
        let times_us = [0.5, 0.99, 0.999, 1.0].map(|share| latencies_us.value_at_quantile(share));
        let Args { producers, in_flight, size, .. } = self;
        match self.output {
            Report::Json => {
                let [p50, p99, p999, max] = times_us;
                let object = json!({
                    "events": events, "seconds": seconds, "events_per_second": rate,
                    "p50_us": p50, "p99_us": p99, "p999_us": p999, "max_us": max,
                    "producers": producers, "in_flight": in_flight, "size_bytes": size,
                });
                format!("{object}\n")
            }
            Report::Text => {
                let [p50, p99, p999, max] = times_us.map(show_micros);
                format!(
                    "{rate:.0} durable appends a second: {events} in {seconds:.2} s\n\
                     load: {producers} x {in_flight} in flight, {size} bytes a message\n\
                     latency: median {p50}, p99 {p99}, p99.9 {p999}, slowest {max}\n"
                )
            }
        }
    }
}

impl Run {
    fn drive(&mut self, producers: &mut [Producer]) -> Result {
        producers.iter_mut().for_each(|producer| self.serve(producer));
        let mut ready = Vec::new();
        while producers.iter().any(|producer| !producer.sent_at.is_empty()) {
            let interests = producers.iter().map(|producer| producer.pipeline.interest());
            let interests: Vec<_> = interests.collect();
            let mut watched: Vec<_> = interests.iter().filter_map(polling::watch).collect();
            wait(&mut watched, interests.iter().filter_map(|one| one.deadline()).min())?;

            let (now, mut events) = (Instant::now(), watched.iter().map(PollFd::revents));
            ready.extend(interests.iter().map(|interest| {
                let woken =
                    interest.fd().and_then(|_| events.next()).is_some_and(|e| !e.is_empty());
                woken || interest.deadline().is_some_and(|deadline| deadline <= now)
            }));
            for (producer, _) in producers.iter_mut().zip(ready.drain(..)).filter(|pair| pair.1) {
                producer.pipeline.advance();
                self.serve(producer);
            }
        }
        Ok(())
    }

    /// Counts the producer's outcomes, and sends as many again.
    fn serve(&mut self, producer: &mut Producer) {
        let now = Instant::now();
        while let Some(outcome) = producer.pipeline.try_outcome()
            && let Some(sent_at) = producer.sent_at.pop_front()
        {
            match outcome {
                // The histogram grows to fit, so recording cannot fail.
                Ok(_) => _ = self.latencies_us.record((now - sent_at).as_micros() as u64),
                Err(error) => _ = self.failure.get_or_insert(error),
            }
        }
        if now < self.stop_at && self.failure.is_none() {
            for _ in producer.sent_at.len()..self.in_flight {
                producer.pipeline.send(&self.event);
                producer.sent_at.push_back(now);
            }
        }
        producer.pipeline.flush();
    }
}

/// Waits as the library does when it is left to wait for a receipt.
fn wait(watched: &mut [PollFd<'_>], deadline: Option<Instant>) -> Result {
    let mut waited = Ok(());
    inkwal::await_answer(|timeout| {
        waited =
            polling::wait(watched, timeout.map(|timeout| Instant::now() + timeout).or(deadline));
        waited.is_err() || watched.iter().any(|socket| !socket.revents().is_empty())
    });
    waited
}
