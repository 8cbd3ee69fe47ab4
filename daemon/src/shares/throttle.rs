//! Makes a request wait for its rates, or refuses it if the wait would be long.

use std::sync::Arc;
use std::time::{Duration, Instant};

use inkwal_proto::{Problem, Reason};
use tokio::time::{sleep_until, timeout_at};

use super::account::Account;
use super::rates::{Cost, Meter, Rates};
use super::turns::Turns;
use super::usage::{Resource, Usage};

/// A clear refusal must come before the client's own timeout leaves the outcome unknown.
const MAX_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Throttle {
    pub(crate) rates: Rates,
    /// The users of one stream get its rate in rotation.
    turns: Turns<(Account, Meter)>,
    usage: Arc<Usage>,
}

impl Throttle {
    pub(crate) fn new(usage: Arc<Usage>) -> Self {
        Throttle { rates: Rates::default(), turns: Turns::default(), usage }
    }

    /// Returns once a request with these costs may go ahead.
    pub(crate) async fn wait(&self, account: Account, costs: &[Cost]) -> Result<(), Problem> {
        // A relayed sender shares its connection with others, who must not wait because of it.
        let patience = if account.is_relayed() { Duration::ZERO } else { MAX_WAIT };
        let deadline = Instant::now() + patience;
        let stream = costs.iter().find(|(meter, _)| matches!(meter, Meter::Stream(_)));
        let _turn = match stream.filter(|_| !patience.is_zero()) {
            Some((meter, _)) => {
                let turn = self.turns.take((account, meter.clone()));
                let turn = timeout_at(deadline.into(), turn).await;
                Some(turn.map_err(|_| self.refuse(account, meter))?)
            }
            None => None,
        };
        let now = Instant::now();
        let start = self.rates.book(costs, now, deadline).map_err(|it| self.refuse(account, it))?;
        if start > now {
            sleep_until(start.into()).await;
        }
        Ok(())
    }

    fn refuse(&self, account: Account, meter: &Meter) -> Problem {
        self.usage.refuse(account, Resource::RATE);
        let whose = match meter {
            Meter::User(account) => account.to_string(),
            Meter::Stream(name) => format!("the stream {:?}", String::from_utf8_lossy(name)),
            Meter::Requests(account) => {
                let message = format!("{account} is sending too many requests at once");
                return Problem::new(Reason::Unavailable, message);
            }
        };
        let message = format!("{whose} is too far past the rate in its quota. Try again later.");
        Problem::new(Reason::Quota, message)
    }
}
