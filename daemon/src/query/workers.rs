//! Decides whose turn runs next: that of the user whose queries have had the least time.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use inkwal_wal::raw::lock;
use tokio::sync::oneshot;

/// The most workers that one user can have at once.
pub(super) const WORKERS_PER_USER: usize = 2;

/// A number of workers, shared fairly between users however many queries each of them runs.
#[derive(Debug)]
pub(super) struct Workers {
    /// After a turn, a worker rests this many times as long as it has worked.
    rest_factor: u32,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    idle: usize,
    users: HashMap<u32, User>,
    /// The time that the last user to get a worker had used. A newcomer starts from here, so that
    /// being idle earns no credit.
    floor: Duration,
    rest_until: Option<Instant>,
    turns_ended: u64,
}

#[derive(Debug, Default)]
struct User {
    used: Duration,
    running: usize,
    waiting: VecDeque<oneshot::Sender<Worker>>,
}

impl Workers {
    pub(super) fn new(count: usize, rest_factor: u32) -> Arc<Self> {
        Arc::new(Workers { rest_factor, state: State { idle: count, ..State::default() }.into() })
    }

    /// Asks for a worker. Dropping the receiver withdraws the request.
    pub(super) fn request(self: &Arc<Self>, uid: u32) -> oneshot::Receiver<Worker> {
        let (sender, receiver) = oneshot::channel();
        self.update(|state| {
            let user = state.users.entry(uid).or_default();
            user.used = user.used.max(state.floor);
            user.waiting.push_back(sender);
        });
        receiver
    }

    /// It changes for as long as the workers are not stuck.
    pub(super) fn turns_ended(&self) -> u64 {
        lock(&self.state).turns_ended
    }

    /// Makes a change that can free at most one worker for one request, and hands that worker over.
    fn update(self: &Arc<Self>, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        change(&mut state);
        let next = state.choose();
        drop(state);
        if let Some((uid, request)) = next {
            // If the request has just been withdrawn, the worker is dropped and so passed on.
            let _ = request.send(Worker { workers: self.clone(), uid, used: Duration::ZERO });
        }
    }
}

impl State {
    fn choose(&mut self) -> Option<(u32, oneshot::Sender<Worker>)> {
        let floor = self.floor;
        self.users.retain(|_, user| {
            while user.waiting.pop_front_if(|request| request.is_closed()).is_some() {}
            user.running > 0 || !user.waiting.is_empty() || user.used > floor
        });
        let is_ready = |user: &User| !user.waiting.is_empty() && user.running < WORKERS_PER_USER;
        let ready = self.users.iter_mut().filter(|(_, user)| self.idle > 0 && is_ready(user));
        let (uid, user) = ready.min_by_key(|(_, user)| (user.used, user.running))?;
        (self.idle, self.floor) = (self.idle - 1, floor.max(user.used));
        user.running += 1;
        Some((*uid, user.waiting.pop_front()?))
    }
}

/// The right to run one turn.
#[derive(Debug)]
pub(super) struct Worker {
    workers: Arc<Workers>,
    uid: u32,
    used: Duration,
}

impl Worker {
    /// Runs the turn on the calling thread, and charges its time to the user.
    pub(super) fn run<T>(mut self, turn: impl FnOnce() -> T) -> T {
        let rest_until = lock(&self.workers.state).rest_until;
        rest_until.inspect(|end| thread::sleep(end.saturating_duration_since(Instant::now())));
        let began = Instant::now();
        let outcome = turn();
        self.used = began.elapsed();
        outcome
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let rest = self.used * self.workers.rest_factor;
        self.workers.update(|state| {
            let user = state.users.entry(self.uid).or_default();
            (user.used, user.running) = (user.used + self.used, user.running - 1);
            (state.idle, state.turns_ended) = (state.idle + 1, state.turns_ended + 1);
            if !rest.is_zero() {
                state.rest_until = Some(Instant::now() + rest);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn users_get_equal_time_however_many_or_slow_their_queries_are() {
        let workers = Workers::new(1, 0);
        let uids = [1; 50].into_iter().chain([2, 3]);
        let mut requests = Vec::from_iter(uids.map(|uid| (uid, workers.request(uid))));
        let mut used_ms = [0; 4];
        for _ in 0..2000 {
            let granted = |(uid, request): &mut (u32, oneshot::Receiver<Worker>)| {
                let mut worker = request.try_recv().ok()?;
                let turn_ms = if *uid == 2 { 100 } else { 10 };
                worker.used = Duration::from_millis(turn_ms);
                used_ms[*uid as usize] += turn_ms;
                *request = workers.request(*uid);
                Some(())
            };
            requests.iter_mut().find_map(granted).unwrap();
        }
        assert!(used_ms[2..].iter().all(|ms| ms.abs_diff(used_ms[1]) <= 100), "{used_ms:?}");
    }

    #[test]
    fn one_user_cannot_take_every_worker_and_a_withdrawn_request_takes_none() {
        let workers = Workers::new(WORKERS_PER_USER + 1, 0);
        let mut flood = Vec::from_iter((0..10).map(|_| workers.request(1)));
        let held = Vec::from_iter(flood.iter_mut().filter_map(|request| request.try_recv().ok()));
        assert_eq!(held.len(), WORKERS_PER_USER);
        assert!(workers.request(2).try_recv().is_ok());
        drop((flood, held));
        assert_eq!(lock(&workers.state).idle, WORKERS_PER_USER + 1);
        assert!(lock(&workers.state).users.is_empty());
    }
}
