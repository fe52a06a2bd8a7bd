//! The connection to Redis. It is replaced when it fails, and its name is the node's claim on a prefix.
//!
//! A claim that is a key would outlive a killed node, and a full Redis would evict or refuse it.

use std::hash::{BuildHasher, RandomState};
use std::process;
use std::sync::Once;
use std::time::Duration;

use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::io::tcp::TcpSettings;
use redis::{AsyncConnectionConfig, Client, IntoConnectionInfo, RedisError, cmd};
use tracing::{info, warn};

const TIMEOUT: Duration = Duration::from_secs(3);

/// A node speaks every second. The connection of one whose host has died stays listed for minutes.
const CLAIM_SECONDS: u64 = 15;

const LOADING_PAUSE: Duration = Duration::from_millis(200);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("cannot connect: {0}")]
    Redis(#[from] RedisError),
    #[error("the node at {0} uses the same prefix in this Redis; give each its own --redis-prefix")]
    PrefixInUse(String),
}

pub(super) struct Connection {
    client: Client,
    /// The start of the name of every node with this prefix.
    claim: String,
    /// Tells this node's earlier connections from those of another node.
    name: String,
    current: Mutex<Option<MultiplexedConnection>>,
}

impl Connection {
    /// Waits for a Redis that is loading its data.
    pub(super) async fn open(url: &str, prefix: &str) -> Result<Self, Fault> {
        let address = url.into_connection_info()?.set_tcp_settings(TcpSettings::default().set_nodelay(true));
        let claim = format!("memo-server:{prefix}");
        let name = format!("{claim}{:016x}", RandomState::new().hash_one(process::id()));
        let connection = Self { client: Client::open(address)?, claim, name, current: Mutex::default() };
        let announcement = Once::new();
        loop {
            match connection.check().await {
                Err(Fault::Redis(error)) if error.code() == Some("LOADING") => {
                    announcement.call_once(|| info!("waiting for Redis to load its data"));
                    tokio::time::sleep(LOADING_PAUSE).await;
                }
                outcome => return outcome.map(|()| connection),
            }
        }
    }

    /// `None` if the last check failed.
    pub(super) fn current(&self) -> Option<MultiplexedConnection> {
        self.current.lock().clone()
    }

    /// Tries the connection, and a new one if that fails.
    pub(super) async fn check(&self) -> Result<(), Fault> {
        if let Some(mut current) = self.current()
            && self.probe(&mut current).await.is_ok()
        {
            return Ok(());
        }
        let outcome = self.connect().await;
        *self.current.lock() = outcome.as_ref().ok().cloned();
        outcome.map(drop)
    }

    async fn connect(&self) -> Result<MultiplexedConnection, Fault> {
        let config = AsyncConnectionConfig::new()
            .set_response_timeout(Some(TIMEOUT))
            .set_connection_timeout(Some(TIMEOUT));
        let mut connection = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        unless_forbidden(cmd("CLIENT").arg("SETNAME").arg(&self.name).exec_async(&mut connection).await)?;
        self.probe(&mut connection).await?;
        Ok(connection)
    }

    async fn probe(&self, connection: &mut MultiplexedConnection) -> Result<(), Fault> {
        // Any command on the data is refused while Redis loads.
        cmd("SCAN").arg(0).arg("COUNT").arg(1).exec_async(connection).await?;
        let clients: Option<String> =
            unless_forbidden(cmd("CLIENT").arg("LIST").query_async(connection).await)?;
        match earlier_claimant(&clients.unwrap_or_default(), &self.claim, &self.name) {
            Some(address) => Err(Fault::PrefixInUse(address.into())),
            None => Ok(()),
        }
    }
}

/// Some sites keep CLIENT from their users. The node then works without its claim.
fn unless_forbidden<T>(outcome: Result<T, RedisError>) -> Result<Option<T>, RedisError> {
    static WARNING: Once = Once::new();
    match outcome {
        Err(error) if matches!(error.code(), Some("NOPERM" | "ERR")) => {
            WARNING.call_once(|| warn!("cannot tell whether another node uses this --redis-prefix: {error}"));
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

/// A line of CLIENT LIST.
struct ListedClient<'a> {
    /// Rises with each connection.
    id: u64,
    address: &'a str,
    name: &'a str,
    database: &'a str,
    idle_seconds: u64,
}

impl<'a> ListedClient<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let field = |key: &str| line.split(' ').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='));
        Some(Self {
            id: field("id")?.parse().ok()?,
            address: field("addr")?,
            name: field("name")?,
            database: field("db")?,
            idle_seconds: field("idle")?.parse().ok()?,
        })
    }
}

/// The address of a live node that made the same claim first. Of two that start together, one wins.
fn earlier_claimant<'a>(list: &'a str, claim: &str, name: &str) -> Option<&'a str> {
    let clients: Vec<_> = list.lines().filter_map(ListedClient::parse).collect();
    let own = clients.iter().filter(|client| client.name == name).max_by_key(|client| client.id)?;
    let rivals = clients.iter().filter(|client| client.name.starts_with(claim) && client.name != name);
    rivals
        .filter(|rival| rival.database == own.database && rival.idle_seconds < CLAIM_SECONDS)
        .find(|rival| rival.id < own.id)
        .map(|rival| rival.address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_earlier_live_node_with_the_same_prefix_and_database_is_in_the_way() {
        let is_in_the_way = |other: &str| {
            let list = format!("id=5 addr=here:1 name=a:me idle=0 db=0\n{other} addr=there:2\n");
            earlier_claimant(&list, "a:", "a:me").is_some()
        };
        assert!(is_in_the_way("id=4 name=a:you idle=1 db=0"));
        assert!(!is_in_the_way("id=6 name=a:you idle=1 db=0"));
        assert!(!is_in_the_way("id=4 name=a:me idle=1 db=0"));
        assert!(!is_in_the_way("id=4 name=ab:you idle=1 db=0"));
        assert!(!is_in_the_way("id=4 name=a:you idle=60 db=0"));
        assert!(!is_in_the_way("id=4 name=a:you idle=1 db=1"));
    }
}
