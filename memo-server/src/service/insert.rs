//! Values are stored as their bytes arrive.

use std::sync::Arc;

use lamino_proto::memo::{Entry, InsertResponse, MAX_NOTE, MAX_PIECE};
use tonic::Status;

use super::limits::{check_count, check_key};
use crate::node::Node;
use crate::upload::Upload;
use crate::wire::{Field, Incoming};

/// The fields of a `Piece`.
const ENTRY: u64 = 1;
const DATA: u64 = 2;

struct Arriving {
    left: u64,
    /// `None` if the entry is here already.
    upload: Option<Upload>,
}

impl Arriving {
    async fn start(node: &Arc<Node>, max_value: u64, entry: Entry) -> Result<Self, Status> {
        check_key(&entry.scope, &entry.key)?;
        check_count("bytes in the note", entry.note.len(), 0..=MAX_NOTE)?;
        check_count("bytes in the value", entry.size as usize, 0..=max_value as usize)?;
        Ok(Self { left: entry.size, upload: Upload::start(node, entry).await? })
    }

    async fn receive(&mut self, len: usize, incoming: &mut Incoming) -> Result<(), Status> {
        check_count("bytes in a piece", len, 0..=MAX_PIECE)?;
        let left = self.left.checked_sub(len as u64);
        self.left = left.ok_or_else(|| Status::invalid_argument("a value is longer than its entry says"))?;
        if let Some(upload) = &mut self.upload {
            while let Some(bytes) = incoming.next_bytes().await? {
                upload.write(&bytes).await?;
            }
        }
        Ok(())
    }
}

pub(super) async fn insert(
    node: &Arc<Node>,
    max_value: u64,
    mut incoming: Incoming,
) -> Result<InsertResponse, Status> {
    let too_short = || Status::invalid_argument("a value is shorter than its entry says");
    let lacks_entry = || Status::invalid_argument("a value must start with its entry");
    let mut stored = 0;
    let mut value: Option<Arriving> = None;
    while incoming.next_message().await? {
        while let Some(Field { number, len }) = incoming.next_field().await? {
            match number {
                ENTRY if value.is_some() => return Err(too_short()),
                ENTRY => {
                    value = Some(Arriving::start(node, max_value, incoming.small_message().await?).await?)
                }
                DATA => value.as_mut().ok_or_else(lacks_entry)?.receive(len, &mut incoming).await?,
                _ => {}
            }
        }
        if value.as_ref().ok_or_else(lacks_entry)?.left == 0
            && let Some(upload) = value.take().and_then(|value| value.upload)
        {
            upload.finish().await?;
            stored += 1;
        }
    }
    if value.is_some() { Err(too_short()) } else { Ok(InsertResponse { stored }) }
}
