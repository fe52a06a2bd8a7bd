//! How ranks find the coordinator, on a host that may have several networks and a name that says nothing.

use std::net::{IpAddr, SocketAddr};
use std::sync::mpsc;

use lamino_coordinator::Client;
use lamino_proto::access::Token;
use serde::{Deserialize, Serialize};
use sysinfo::Networks;

use crate::error::{Error, Result};

#[derive(Serialize, Deserialize)]
pub(super) struct Contact {
    /// For the ranks of the coordinator's own host.
    near: String,
    /// For the others. Some may lead nowhere from there.
    far: Vec<String>,
    token: Option<String>,
}

fn addresses_of_this_host() -> Vec<IpAddr> {
    let networks = Networks::new_with_refreshed_list();
    networks.values().flat_map(|network| network.ip_networks()).map(|network| network.addr).collect()
}

impl Contact {
    pub(super) fn new(bound: SocketAddr, host_name: &str, token: &Token) -> Self {
        let token = token.word().map(str::to_owned);
        if !bound.ip().is_unspecified() {
            return Self { near: bound.to_string(), far: vec![bound.to_string()], token };
        }
        let port = bound.port();
        let served = addresses_of_this_host()
            .into_iter()
            .filter(|ip| !ip.is_loopback() && (ip.is_ipv4() || bound.is_ipv6()));
        let far =
            served.map(|ip| SocketAddr::new(ip, port).to_string()).chain([format!("{host_name}:{port}")]);
        Self { near: format!("localhost:{port}"), far: far.collect(), token }
    }

    /// Many hosts have the same address on a bridge of their own, where the token would go to the wrong one.
    fn addresses_from_afar(&self) -> Vec<String> {
        let own = addresses_of_this_host();
        let is_own =
            |address: &String| address.parse().is_ok_and(|address: SocketAddr| own.contains(&address.ip()));
        let mut far = self.far.clone();
        // One that the user gave is meant.
        if far.len() > 1 {
            far.retain(|address| !is_own(address));
        }
        far
    }

    /// Tries all addresses at once, and gives the first at which this job's coordinator answers.
    pub(super) fn reach(&self, is_on_its_host: bool) -> Result<(String, Client)> {
        let token = self.token.as_ref().and_then(|word| Token::parse(word.as_bytes())).unwrap_or_default();
        let (sender, outcomes) = mpsc::channel();
        for address in if is_on_its_host { vec![self.near.clone()] } else { self.addresses_from_afar() } {
            let sender = sender.clone();
            let token = token.clone();
            std::thread::spawn(move || {
                let client = Client::new(&address, &token).and_then(|client| client.status().map(|_| client));
                drop(sender.send(client.map(|client| (address, client))));
            });
        }
        drop(sender);
        let mut failures = Vec::new();
        for outcome in outcomes {
            match outcome {
                Ok(reached) => return Ok(reached),
                Err(error) => failures.push(error.to_string()),
            }
        }
        failures.sort();
        Err(Error::Running(failures.join("; ")))
    }
}
