//! Hands a node's values to the others, so that it can be stopped.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, future, stream};
use lamino_proto::Error;
use lamino_proto::transport::{NetworkRuntime, describe, with_timeout};
use tonic::{Code, Status};

use super::node::{NodeCredentials, RemoteNode, TIMEOUT};
use super::placement::by_claim;

/// The values on their way at once.
const AT_ONCE: usize = 4;

#[derive(Default)]
pub struct Drained {
    pub entries: u64,
    pub bytes: u64,
}

fn failure(node: &RemoteNode, status: &Status) -> Error {
    Error(format!("memory node {}: {}", node.address, describe(status)))
}

/// Copies each value to the heir that a run would ask first. The node keeps its own, so a drain that fails loses nothing.
pub fn drain(address: &str, heirs: &[String], credentials: &NodeCredentials) -> Result<Drained, Error> {
    let connect = |address: &str| RemoteNode::new(address, credentials, Arc::new(drop));
    NetworkRuntime::new(2)?.handle().block_on(async {
        let source = connect(address)?;
        let heirs = heirs.iter().map(|heir| connect(heir)).collect::<Result<Vec<_>, _>>()?;
        for heir in &heirs {
            heir.stats().await.map_err(|status| failure(heir, &status))?;
        }
        let mut drained = Drained::default();
        let mut next = Some(0);
        while let Some(first) = next {
            let ids = source.ids_from(first).await.map_err(|status| failure(&source, &status))?;
            next = ids.last().and_then(|last| last.checked_add(1));
            let mut copies = stream::iter(ids).map(|id| copy(&source, id, &heirs)).buffer_unordered(AT_ONCE);
            while let Some(size) = copies.try_next().await? {
                drained.entries += u64::from(size.is_some());
                drained.bytes += size.unwrap_or_default();
            }
        }
        Ok(drained)
    })
}

/// Gives the size of the value, or none if the source has lost it.
async fn copy(source: &RemoteNode, id: u64, heirs: &[Arc<RemoteNode>]) -> Result<Option<u64>, Error> {
    let start = async {
        let mut pieces = source.pieces(id).await?;
        Ok::<_, Status>((with_timeout(TIMEOUT, pieces.message()).await?, pieces))
    };
    let (first, rest) = match start.await {
        Err(status) if matches!(status.code(), Code::NotFound | Code::DataLoss) => return Ok(None),
        started => started.map_err(|status| failure(source, &status))?,
    };
    let Some(entry) = first.as_ref().and_then(|piece| piece.entry.clone()) else { return Ok(None) };
    let heir = by_claim(heirs, &entry.scope).into_iter().next();
    let heir = heir.ok_or_else(|| Error("there is no other memory node to take the values".into()))?;
    // A value that ends early is refused by the heir.
    let rest = rest.scan((), |(), piece| future::ready(piece.ok()));
    match heir.upload(entry.size, stream::iter(first).chain(rest)).await {
        Ok(()) => Ok(Some(entry.size)),
        Err(status) if status.code() == Code::InvalidArgument && source.pieces(id).await.is_err() => Ok(None),
        Err(status) => Err(failure(&heir, &status)),
    }
}
