//! Takes a listener's connections, and finds out who is at the other end of each.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::{Arc, OnceLock};

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, StatusCode, header};
use hyper_util::rt::{TokioIo, TokioTimer};
use inkwal_proto::wire::Relayed;
use socket2::Type;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, UnixListener};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::answer::Refusal;
use super::request::{Handler, Poster};
use super::security::{self, Tokens};
use crate::config::HttpListener;
use crate::failure::Failure;
use crate::gateway::Gateway;
use crate::sender::{self, Senders};
use crate::shares::{Account, Share};
use crate::socket::{Address, Credentials, Inherited, listen};

/// The most that a request's head may take, and so the most that a connection buffers.
const BUFFER_BYTES: usize = 32 << 10;
/// How many connections may be without a share: those on TCP that have shown no token yet, and
/// those that are being told that they are one too many.
const MAX_UNCOUNTED: usize = 256;

pub(crate) fn start(
    gateway: &Arc<Gateway>,
    settings: &HttpListener,
    inherited: &mut Inherited,
) -> Result<(), Failure> {
    let address = Address::parse(&settings.listen)?;
    let (tokens, tls) = security::load(settings, &address)?;
    let listening = listen(address, Type::STREAM, settings.mode, inherited)?;
    let counters = gateway.metrics.add("http", &listening.address);
    let handler = Handler::new(gateway.clone(), counters, settings.streams.clone());
    let acceptor =
        Acceptor { listener: Arc::new(Listener { handler, tokens }), uncounted: VecDeque::new() };
    let (socket, tasks) = (listening.socket, &gateway.tasks);
    let started = match listening.address {
        Address::Unix(_) => UnixListener::from_std(socket.into())
            .map(|socket| tasks.spawn(acceptor.on_unix(socket))),
        Address::Tcp(_) => TcpListener::from_std(socket.into())
            .map(|socket| tasks.spawn(acceptor.on_tcp(socket, tls))),
    };
    started.map(drop).map_err(|error| Failure::io("listen", error))
}

#[derive(Debug)]
struct Listener {
    handler: Handler,
    tokens: Tokens,
}

#[derive(Debug)]
struct Acceptor {
    listener: Arc<Listener>,
    /// Oldest first.
    uncounted: VecDeque<(Arc<Connection>, JoinHandle<()>)>,
}

impl Acceptor {
    async fn on_unix(mut self, socket: UnixListener) {
        let (gateway, mut senders) = (self.listener.handler.gateway.clone(), Senders::new("http"));
        while let Some((stream, _)) = gateway.accept(|| socket.accept()).await {
            let Ok(peer) = stream.peer_cred() else { continue };
            let pid = peer.pid().and_then(|pid| pid.try_into().ok()).filter(|pid| *pid > 0);
            let claim = senders.claim(Credentials { pid, uid: peer.uid(), gid: peer.gid() });
            let account = Account::User(peer.uid());
            let connection =
                self.connection(Origin::Local(Poster { account: account.clone(), claim }));
            connection.count(&account);
            let task = gateway.tasks.spawn(connection.clone().serve(stream));
            self.watch(connection, task);
        }
    }

    async fn on_tcp(mut self, socket: TcpListener, tls: Option<TlsAcceptor>) {
        let gateway = self.listener.handler.gateway.clone();
        while let Some((stream, from)) = gateway.accept(|| socket.accept()).await {
            let _ = stream.set_nodelay(true);
            let connection = self.connection(Origin::Remote(from.ip().to_canonical()));
            let served = connection.clone();
            let task = match tls.clone() {
                None => gateway.tasks.spawn(served.serve(stream)),
                Some(tls) => gateway.tasks.spawn(async move {
                    let Handler { gateway, counters, .. } = &served.listener.handler;
                    let handshake = timeout(gateway.config.request_timeout, tls.accept(stream));
                    match gateway.stopping.run_until_cancelled(handshake).await {
                        Some(Ok(Ok(stream))) => served.serve(stream).await,
                        Some(Ok(Err(error))) => {
                            counters.warn(format_args!("TLS with {from} failed: {error}"))
                        }
                        _ => {}
                    }
                }),
            };
            self.watch(connection, task);
            // Lets the new connection show its token before many more can push it out.
            tokio::task::yield_now().await;
        }
    }

    fn connection(&self, origin: Origin) -> Arc<Connection> {
        Arc::new(Connection { listener: self.listener.clone(), origin, share: OnceLock::new() })
    }

    /// Ends the oldest connection without a share if there are too many. Refusing the newest
    /// instead would let anyone without a token lock out those who have one.
    fn watch(&mut self, connection: Arc<Connection>, task: JoinHandle<()>) {
        self.uncounted.push_back((connection, task));
        self.uncounted.retain(|(one, task)| one.share.get().is_none() && !task.is_finished());
        if self.uncounted.len() > MAX_UNCOUNTED
            && let Some((_, oldest)) = self.uncounted.pop_front()
        {
            oldest.abort();
            self.listener.handler.counters.turned_away.add(1);
        }
    }
}

#[derive(Debug)]
enum Origin {
    Local(Poster),
    Remote(IpAddr),
}

#[derive(Debug)]
struct Connection {
    listener: Arc<Listener>,
    origin: Origin,
    /// Its part of `max_connections`, once it is known whose it is.
    share: OnceLock<Share>,
}

impl Connection {
    async fn serve(self: Arc<Self>, stream: impl AsyncRead + AsyncWrite + Unpin) {
        let Handler { gateway, .. } = &self.listener.handler;
        let service = service_fn(|request| async {
            let poster = self.identify(&request);
            let is_known = poster.is_ok();
            let mut answer = self.listener.handler.answer(request, poster).await;
            if !is_known {
                answer
                    .headers_mut()
                    .insert(header::CONNECTION, header::HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(answer)
        });
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(gateway.config.request_timeout);
        // A client may close its sending side, as nc does, and still wait for the answer.
        builder.max_buf_size(BUFFER_BYTES).half_close(true);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        if gateway.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }

    /// Returns whether the connection has a share.
    fn count(&self, account: &Account) -> bool {
        let connections = &self.listener.handler.gateway.connections;
        self.share.get().is_some()
            || connections.take_one(account).is_some_and(|share| self.share.set(share).is_ok())
    }

    fn identify(&self, request: &Request<Incoming>) -> Result<Poster, Refusal> {
        let (tokens, given) = (&self.listener.tokens, request.headers().get(header::AUTHORIZATION));
        let label = given.and_then(|given| tokens.label(given.as_bytes()));
        let poster = match (&self.origin, label) {
            (Origin::Local(poster), label) if label.is_some() || !tokens.are_needed() => {
                poster.clone()
            }
            (Origin::Remote(address), Some(label)) => {
                let mut relayed = Relayed::over("http");
                (relayed.token, relayed.address) =
                    (Some(label.to_string()), Some(address.to_string()));
                Poster { account: Account::Token(label), claim: sender::claim(relayed) }
            }
            _ => {
                let why =
                    "the request needs 'Authorization: Bearer TOKEN' with a token of this listener";
                return Err(Refusal::new(StatusCode::UNAUTHORIZED, why));
            }
        };
        if !self.count(&poster.account) {
            self.listener.handler.counters.turned_away.add(1);
            let why = "this sender has its share of max_connections";
            return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, why));
        }
        Ok(poster)
    }
}
