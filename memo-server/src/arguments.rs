//! The command line.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::Parser;
use tracing::Level;

/// A memory node for Lamino: a shared cache of FFT results and convolution kernels.
#[derive(Parser)]
#[command(name = "memo-server", version)]
pub(crate) struct Arguments {
    /// Where to serve gRPC; port 0 picks a free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7407")]
    pub(crate) listen: String,
    /// The most to hold; the least recently used entries go first
    #[arg(long, value_name = "SIZE", default_value = "8GiB")]
    pub(crate) capacity: ByteSize,
    /// Keep values in this folder, and serve them again after a restart
    #[arg(long, value_name = "DIR", conflicts_with = "redis")]
    pub(crate) dir: Option<PathBuf>,
    /// Keep values in Redis (redis:// or rediss://), and serve them again after a restart
    #[arg(long, value_name = "URL", env = "LAMINO_REDIS", hide_env_values = true)]
    pub(crate) redis: Option<String>,
    /// The start of this node's Redis keys; nodes that share a Redis need different ones
    #[arg(long, value_name = "WORD", default_value = "lamino", value_parser = word)]
    pub(crate) redis_prefix: String,
    /// Serve Prometheus metrics at /metrics on this address
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) metrics_listen: Option<String>,
    /// A file with the token that clients must send; with none they need this user's own [default: $LAMINO_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    pub(crate) token_file: Option<PathBuf>,
    /// Serve anybody who can connect, without a token
    #[arg(long, help_heading = "Access")]
    pub(crate) allow_unauthenticated: bool,
    /// Serve TLS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key", help_heading = "Access")]
    pub(crate) tls_cert: Option<PathBuf>,
    /// The PEM key of the certificate
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = "Access")]
    pub(crate) tls_key: Option<PathBuf>,
    /// The most connections at once; a rank takes two
    #[arg(long, value_name = "N", default_value_t = 4096, value_parser = clap::value_parser!(u16).range(1..), help_heading = "Limits")]
    pub(crate) max_connections: u16,
    /// The largest value
    #[arg(long, value_name = "SIZE", default_value = "4GiB", help_heading = "Limits")]
    pub(crate) max_value: ByteSize,
    /// error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub(crate) log_level: Level,
}

/// The prefix goes into a Redis pattern, where other characters have meanings.
fn word(text: &str) -> Result<String, &'static str> {
    let plain =
        !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    plain.then(|| text.into()).ok_or("use letters, digits, -, _ and . only")
}
