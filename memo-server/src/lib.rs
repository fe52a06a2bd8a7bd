//! The memory node: parse, bind, serve, drain.
//!
//! This library exists so that the Python package and `--memo-dir` run the same code. It is no public interface.

mod arguments;
mod catalogue;
mod census;
mod download;
mod embedded;
mod index;
mod listener;
mod metrics;
mod node;
mod peers;
mod service;
mod sweep;
mod upload;
mod values;
mod wire;

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use lamino_proto::access::Token;
use lamino_proto::memo::memo_server::SERVICE_NAME;
use lamino_proto::memo::{DESCRIPTORS, STREAM_WINDOW};
use lamino_proto::transport::bind;
use tokio::signal::unix::{SignalKind, signal};
use tonic::service::Routes;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Identity, Server, ServerTlsConfig};
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::{Health, HealthServer};
use tonic_health::server::HealthReporter;
use tracing::{info, warn};

use arguments::Arguments;
pub use embedded::Embedded;
use listener::Listener;
use node::Node;
use service::Service;
use values::{Disk, Redis, Values};

/// How long requests in flight get to finish after SIGTERM.
const DRAIN: Duration = Duration::from_secs(10);

/// Requests at once on one connection.
const MAX_STREAMS: u32 = 64;

/// The bytes of requests that may wait on one connection, and in one of its streams while that is served.
const CONNECTION_WINDOW: u32 = 4 << 20;
const MAX_FRAME: u32 = 64 << 10;

/// A request for the health or for reflection holds only a name.
const MAX_STANDARD_REQUEST: usize = 4 << 10;

const METRICS_CONNECTIONS: usize = 16;

/// Open files that are kept for the store, the metrics and the runtime.
const OTHER_FILES: u64 = 256;

/// An exit code, 2 for what the operator gave and 1 for a failure while running, and its message.
struct Failure(u8, String);

fn input(message: impl ToString) -> Failure {
    Failure(2, message.to_string())
}

fn running(message: impl ToString) -> Failure {
    Failure(1, message.to_string())
}

/// Serves as a command line says, whose first word is the program's name, and gives the exit code.
#[tokio::main]
pub async fn run(words: Vec<OsString>) -> u8 {
    let arguments = Arguments::parse_from(words);
    tracing_subscriber::fmt().with_max_level(arguments.log_level).with_writer(std::io::stderr).init();
    let Err(Failure(code, message)) = serve(&arguments).await else {
        return 0;
    };
    eprintln!("error: {message}");
    code
}

async fn serve(arguments: &Arguments) -> Result<(), Failure> {
    // A scheduler sends SIGUSR1 to every step of a job, for its ranks to save a checkpoint.
    ignore(SignalKind::user_defined1())?;
    // A limit on file size is then an error, like a full disk.
    ignore(SignalKind::from_raw(libc::SIGXFSZ))?;
    let given_token = Token::load(arguments.token_file.as_deref()).map_err(input)?;
    let server = transport(arguments)?;
    let listen = async |flag: &str, address: &str| {
        let socket = bind(address, &given_token, arguments.allow_unauthenticated).await;
        socket.map_err(|problem| input(format!("{flag} {problem}")))
    };
    let socket = listen("--listen", &arguments.listen).await?;
    let token = match given_token.word().is_some() || arguments.allow_unauthenticated {
        true => given_token.clone(),
        false => own_token()?,
    };
    let mut announcement = format!("listening on {}\n", socket.local_addr().map_err(running)?);
    let node = Node::new(arguments.capacity.as_u64(), open_values(arguments).await?);
    let mut store_is_up = sweep::start(&node).await.map_err(|status| running(status.message()))?;
    if let Some(address) = &arguments.metrics_listen {
        let socket = listen("--metrics-listen", address).await?;
        announcement += &format!("metrics on {}\n", socket.local_addr().map_err(running)?);
        let node = Arc::clone(&node);
        let routes =
            metrics::routes(move || node.metrics.page(&node.stats(), &node.search_seconds), token.clone());
        tokio::spawn(axum::serve(Listener::new(socket, METRICS_CONNECTIONS), routes).into_future());
    }

    let (health, health_service) = tonic_health::server::health_reporter();
    report_health(&health, true).await;
    let standard = standard_routes(health_service, &token)?;
    let routes = Routes::from(
        standard.merge(Service { node, max_value: arguments.max_value.as_u64(), token }.routes()),
    );

    let mut terminate = signal(SignalKind::terminate()).map_err(running)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(running)?;
    let (stop, stopped) = tokio::sync::oneshot::channel();
    let connections = Listener::new(socket, connection_limit(arguments.max_connections)).into_stream();
    let mut serving = Box::pin(
        server.serve_with_incoming_shutdown(routes, connections, async { stopped.await.unwrap_or(()) }),
    );
    let _ = std::io::stdout().write_all(announcement.as_bytes());
    info!(capacity = %arguments.capacity, "serving");
    loop {
        tokio::select! {
            outcome = &mut serving => return outcome.map_err(running),
            Ok(()) = store_is_up.changed() => {
                let is_up = *store_is_up.borrow();
                report_health(&health, is_up).await;
            }
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }

    info!("draining");
    report_health(&health, false).await;
    let _ = stop.send(());
    if tokio::time::timeout(DRAIN, serving).await.is_err() {
        warn!("closed connections that were still open after {DRAIN:?}");
    }
    Ok(())
}

fn own_token() -> Result<Token, Failure> {
    let (token, file) = Token::own().map_err(input)?;
    info!(file = %file.display(), "clients need the token that only this user can read");
    Ok(token)
}

/// Health, which is open to all, and reflection.
fn standard_routes(health: HealthServer<impl Health>, token: &Token) -> Result<axum::Router, Failure> {
    let reflection = || {
        let builder =
            tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let health = health.max_decoding_message_size(MAX_STANDARD_REQUEST);
    let current = reflection().build_v1().map_err(running)?.max_decoding_message_size(MAX_STANDARD_REQUEST);
    let alpha =
        reflection().build_v1alpha().map_err(running)?.max_decoding_message_size(MAX_STANDARD_REQUEST);
    let guard = peers::trusting(token.guard());
    let routes = Routes::new(InterceptedService::new(health, peers::anonymous))
        .add_service(InterceptedService::new(current, guard.clone()))
        .add_service(InterceptedService::new(alpha, guard));
    Ok(routes.into_axum_router().layer(axum::middleware::map_response(wire::paced)))
}

/// tokio's handler stays in place when its stream is dropped.
fn ignore(kind: SignalKind) -> Result<(), Failure> {
    signal(kind).map(drop).map_err(running)
}

async fn open_values(arguments: &Arguments) -> Result<Values, Failure> {
    if let Some(folder) = &arguments.dir {
        let refuse =
            |error| input(format!("--dir {}: {error}; give a folder that can be written", folder.display()));
        return Disk::open(folder).map(Values::Disk).map_err(refuse);
    }
    if let Some(url) = &arguments.redis {
        // The URL may hold a password, so it is not repeated.
        let redis = Redis::open(url, &arguments.redis_prefix).await;
        return Ok(Values::Redis(Box::new(redis.map_err(|error| input(format!("--redis: {error}")))?)));
    }
    Ok(Values::Memory(Default::default()))
}

/// Raises the limit on open files, which usually starts at 1024, and keeps within what the system grants.
fn connection_limit(wanted: u16) -> usize {
    let needed = u64::from(wanted) + OTHER_FILES;
    let granted = rlimit::increase_nofile_limit(u64::MAX).unwrap_or(needed);
    if granted >= needed {
        return wanted.into();
    }
    let limit = granted.saturating_sub(OTHER_FILES).max(granted / 2).min(wanted.into());
    warn!("the system allows {granted} open files, so at most {limit} connections are served");
    limit as usize
}

async fn report_health(health: &HealthReporter, serving: bool) {
    let status = if serving { ServingStatus::Serving } else { ServingStatus::NotServing };
    for service in ["", SERVICE_NAME] {
        health.set_service_status(service, status).await;
    }
}

fn transport(arguments: &Arguments) -> Result<Server, Failure> {
    let server = Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(MAX_FRAME)
        .max_concurrent_streams(MAX_STREAMS)
        .http2_keepalive_interval(Some(Duration::from_secs(30)));
    let Some(certificate) = &arguments.tls_cert else { return Ok(server) };
    let key = arguments.tls_key.as_ref().expect("--tls-cert requires --tls-key");
    let read =
        |path: &Path| std::fs::read(path).map_err(|error| input(format!("{}: {error}", path.display())));
    let tls = ServerTlsConfig::new()
        .identity(Identity::from_pem(read(certificate)?, read(key)?))
        .timeout(peers::FIRST_REQUEST);
    server.tls_config(tls).map_err(|error| {
        let cause = std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string);
        input(format!("--tls-cert and --tls-key must be a PEM certificate and its key: {cause}"))
    })
}
