use std::fmt::Debug;
use std::net::SocketAddr;
use std::time::Duration;

use lamino_coordinator::{Client, Coordinator, Error, Link, Settings};
use lamino_proto::access::Token;
use lamino_proto::coordinator::{AssignRequest, Heartbeat, StatusResponse};

fn functions() {
    let _: fn(&str, &Token) -> Result<Client, Error> = Client::new;
    let _: fn(&Client) -> Result<StatusResponse, Error> = Client::status;
    let _: fn(&Client, &str) -> Result<Vec<String>, Error> = Client::add_node;
    let _: fn(&Client, &str) -> Result<Vec<String>, Error> = Client::drain_node;
    let _: fn(&Link, AssignRequest) -> Result<Vec<u32>, Error> = Link::assign;
    let _: fn(&Coordinator) -> SocketAddr = Coordinator::address;
    let _: fn(Vec<String>, Duration) -> Settings = Settings::new;
}

fn types() {
    fields!(Settings {
        hosts: Vec<String>,
        timeout: Duration,
        even: bool,
        memory_nodes: Option<Vec<String>>,
        open_to_all: bool,
    });
}

fn traits() {
    implements!(Error: Debug, std::error::Error);
    implements!(Settings: Clone, Debug);
    shared_between_threads!(Client, Coordinator, Error, Link);
}

fn start(
    client: Client,
    timeout: Duration,
    beat: impl Fn() -> Heartbeat + Send + 'static,
    nodes: impl Fn(&[String]) + Send + 'static,
    lost: impl FnOnce(String) + Send + 'static,
) -> Link {
    Link::start(client, timeout, beat, nodes, lost)
}

fn host(
    listen: &str,
    token: &Token,
    settings: Settings,
    condemn: impl FnOnce(String) + Send + 'static,
) -> Result<Coordinator, Error> {
    Coordinator::host(listen, token, settings, condemn)
}
