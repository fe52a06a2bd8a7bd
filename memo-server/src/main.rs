//! The memory node: parse, bind, serve, drain.

mod arguments;
mod catalogue;
mod index;
mod listener;
mod metrics;
mod node;
mod service;
mod values;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use lamino_proto::access::Token;
use lamino_proto::memo::memo_server::MemoServer;
use lamino_proto::memo::{CONNECTION_WINDOW, DESCRIPTORS, MAX_MESSAGE, MAX_PIECE, STREAM_WINDOW};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Identity, Server, ServerTlsConfig};
use tonic_health::ServingStatus;
use tracing::{info, warn};

use arguments::Arguments;
use node::Node;
use service::Service;
use values::{Redis, Values};

/// How long requests in flight get to finish after SIGTERM.
const DRAIN: Duration = Duration::from_secs(10);

/// Requests at once on one connection.
const MAX_STREAMS: u32 = 64;

/// An exit code, 2 for what the operator gave and 1 for a failure while running, and its message.
struct Failure(u8, String);

fn input(message: impl ToString) -> Failure {
    Failure(2, message.to_string())
}

fn running(message: impl ToString) -> Failure {
    Failure(1, message.to_string())
}

#[tokio::main]
async fn main() -> ExitCode {
    let arguments = Arguments::parse();
    tracing_subscriber::fmt().with_max_level(arguments.log_level).with_writer(std::io::stderr).init();
    let Err(Failure(code, message)) = serve(&arguments).await else {
        return ExitCode::SUCCESS;
    };
    eprintln!("error: {message}");
    ExitCode::from(code)
}

async fn serve(arguments: &Arguments) -> Result<(), Failure> {
    let token = Token::load(arguments.token_file.as_deref()).map_err(input)?;
    let mut server = transport(arguments)?;
    let listener = bind("--listen", &arguments.listen, &token, arguments).await?;
    let values = match &arguments.redis {
        // The URL may hold a password, so it is not repeated.
        Some(url) => Values::Redis(
            Redis::connect(url, &arguments.redis_prefix)
                .await
                .map_err(|error| input(format!("--redis: cannot connect: {error}")))?,
        ),
        None => Values::Memory(Default::default()),
    };
    let node =
        Node::start(arguments.capacity.as_u64(), values).await.map_err(|status| running(status.message()))?;
    let mut announcement = format!("listening on {}\n", listener.local_addr().map_err(running)?);
    if let Some(address) = &arguments.metrics_listen {
        let listener = bind("--metrics-listen", address, &token, arguments).await?;
        announcement += &format!("metrics on {}\n", listener.local_addr().map_err(running)?);
        let node = node.clone();
        tokio::spawn(
            axum::serve(listener, metrics::routes(move || node.metrics.page(&node.stats()), token.clone()))
                .into_future(),
        );
    }

    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<MemoServer<Service>>().await;
    let reflection = || {
        let builder =
            tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let memo = MemoServer::new(Service { node, max_value: arguments.max_value.as_u64() })
        .max_decoding_message_size(MAX_MESSAGE);
    let router = server
        .add_service(health_service)
        .add_service(InterceptedService::new(reflection().build_v1().map_err(running)?, token.guard()))
        .add_service(InterceptedService::new(reflection().build_v1alpha().map_err(running)?, token.guard()))
        .add_service(InterceptedService::new(memo, token.guard()));

    let mut terminate = signal(SignalKind::terminate()).map_err(running)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(running)?;
    let (stop, stopped) = tokio::sync::oneshot::channel();
    let connections = listener::limited(listener, arguments.max_connections.into());
    let mut serving =
        Box::pin(router.serve_with_incoming_shutdown(connections, async { stopped.await.unwrap_or(()) }));
    let _ = std::io::stdout().write_all(announcement.as_bytes());
    info!(capacity = %arguments.capacity, "serving");
    tokio::select! {
        outcome = &mut serving => return outcome.map_err(running),
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }

    info!("draining");
    health.set_service_status("", ServingStatus::NotServing).await;
    health.set_not_serving::<MemoServer<Service>>().await;
    let _ = stop.send(());
    if tokio::time::timeout(DRAIN, serving).await.is_err() {
        warn!("closed connections that were still open after {DRAIN:?}");
    }
    Ok(())
}

fn transport(arguments: &Arguments) -> Result<Server, Failure> {
    let server = Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(MAX_PIECE as u32)
        .max_concurrent_streams(MAX_STREAMS)
        .http2_keepalive_interval(Some(Duration::from_secs(30)));
    let Some(certificate) = &arguments.tls_cert else { return Ok(server) };
    let key = arguments.tls_key.as_ref().expect("--tls-cert requires --tls-key");
    let read =
        |path: &Path| std::fs::read(path).map_err(|error| input(format!("{}: {error}", path.display())));
    let tls =
        ServerTlsConfig::new().identity(Identity::from_pem(read(certificate)?, read(key)?)).timeout(DRAIN);
    server.tls_config(tls).map_err(|error| {
        let cause = std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string);
        input(format!("--tls-cert and --tls-key must be a PEM certificate and its key: {cause}"))
    })
}

async fn bind(
    flag: &str,
    address: &str,
    token: &Token,
    arguments: &Arguments,
) -> Result<TcpListener, Failure> {
    let listener = lamino_proto::transport::bind(address, token, arguments.allow_unauthenticated).await;
    listener.map_err(|problem| input(format!("{flag} {problem}")))
}
