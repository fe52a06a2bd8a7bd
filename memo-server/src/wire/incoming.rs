//! The messages of a request, field by field.

use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use bytes::Bytes;
use futures_util::StreamExt;
use lamino_proto::memo::MAX_MESSAGE;
use prost::Message;
use tonic::Status;

use super::allowance::SMALL_MESSAGE;

/// A message starts with a byte that tells whether it is compressed, and with its length.
pub(super) const HEADER_BYTES: usize = 5;

/// A request that stalls for this long gives back its room.
const STALL: Duration = Duration::from_secs(30);

pub(crate) struct Incoming {
    body: BodyDataStream,
    unread: Bytes,
    left_of_message: usize,
    left_of_field: usize,
}

/// A field that holds bytes or a message.
pub(crate) struct Field {
    pub(crate) number: u64,
    pub(crate) len: usize,
}

fn malformed() -> Status {
    Status::invalid_argument("cannot decode the request: it is cut short, or is no protocol buffer")
}

impl Incoming {
    pub(crate) fn new(body: Body) -> Self {
        Self { body: body.into_data_stream(), unread: Bytes::new(), left_of_message: 0, left_of_field: 0 }
    }

    /// The message of a request that is only ever small.
    pub(crate) async fn only_message<M: Message + Default>(mut self) -> Result<M, Status> {
        if !self.next_message().await? {
            return Err(malformed());
        }
        self.left_of_field = self.left_of_message;
        self.small_message().await
    }

    /// Whether there is another. All fields of the last one must have been visited.
    pub(crate) async fn next_message(&mut self) -> Result<bool, Status> {
        if !self.fill().await? {
            return Ok(false);
        }
        self.left_of_message = HEADER_BYTES;
        if self.byte().await? != 0 {
            return Err(Status::unimplemented("the node takes no compressed requests"));
        }
        let mut len = 0;
        while self.left_of_message > 0 {
            len = len << 8 | usize::from(self.byte().await?);
        }
        if len > MAX_MESSAGE {
            return Err(Status::out_of_range(format!(
                "the request is too large: it has {len} bytes, and the limit is {MAX_MESSAGE}"
            )));
        }
        self.left_of_message = len;
        Ok(true)
    }

    /// Passes over what is left of the last field, and over fields that hold numbers.
    pub(crate) async fn next_field(&mut self) -> Result<Option<Field>, Status> {
        const VARINT: u64 = 0;
        const EIGHT_BYTES: u64 = 1;
        const WITH_LENGTH: u64 = 2;
        const FOUR_BYTES: u64 = 5;
        loop {
            while self.next_bytes().await?.is_some() {}
            if self.left_of_message == 0 {
                return Ok(None);
            }
            let tag = self.varint().await?;
            match tag & 7 {
                VARINT => _ = self.varint().await?,
                EIGHT_BYTES => self.left_of_field = 8,
                FOUR_BYTES => self.left_of_field = 4,
                WITH_LENGTH => {
                    self.left_of_field = self.varint().await? as usize;
                    return Ok(Some(Field { number: tag >> 3, len: self.left_of_field }));
                }
                _ => return Err(malformed()),
            }
        }
    }

    /// As much of the current field as has arrived.
    pub(crate) async fn next_bytes(&mut self) -> Result<Option<Bytes>, Status> {
        if self.left_of_field == 0 {
            return Ok(None);
        }
        let bytes = self.take(self.left_of_field).await?;
        self.left_of_field -= bytes.len();
        Ok(Some(bytes))
    }

    /// The current field, which holds no value.
    pub(crate) async fn small_message<M: Message + Default>(&mut self) -> Result<M, Status> {
        let len = self.left_of_field;
        if len > SMALL_MESSAGE {
            return Err(Status::invalid_argument(format!(
                "bytes in a scope, a key and a note together: {len}; 0 to {SMALL_MESSAGE} are allowed"
            )));
        }
        let mut encoded = Vec::with_capacity(len);
        while let Some(bytes) = self.next_bytes().await? {
            encoded.extend_from_slice(&bytes);
        }
        M::decode(&encoded[..]).map_err(|error| Status::invalid_argument(error.to_string()))
    }

    async fn varint(&mut self) -> Result<u64, Status> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte().await?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(malformed())
    }

    async fn byte(&mut self) -> Result<u8, Status> {
        Ok(self.take(1).await?[0])
    }

    /// One byte at least.
    async fn take(&mut self, most: usize) -> Result<Bytes, Status> {
        if most > self.left_of_message || !self.fill().await? {
            return Err(malformed());
        }
        let bytes = self.unread.split_to(most.min(self.unread.len()));
        self.left_of_message -= bytes.len();
        Ok(bytes)
    }

    /// Whether the request goes on.
    async fn fill(&mut self) -> Result<bool, Status> {
        while self.unread.is_empty() {
            let next = tokio::time::timeout(STALL, self.body.next()).await;
            let Some(bytes) = next.map_err(|_| Status::deadline_exceeded("the upload stalled"))? else {
                return Ok(false);
            };
            self.unread = bytes.map_err(|error| Status::from_error(error.into_inner()))?;
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use futures_util::FutureExt;
    use lamino_proto::memo::{Entry, Piece};
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn pieces(bytes: &[u8], cut: usize) -> Result<Vec<Piece>, Status> {
        let frames: Vec<_> = bytes.chunks(cut).map(|frame| Ok::<_, Infallible>(frame.to_vec())).collect();
        let mut incoming = Incoming::new(Body::from_stream(futures_util::stream::iter(frames)));
        let read = async {
            let mut pieces = Vec::new();
            while incoming.next_message().await? {
                let mut entry = None;
                let mut data = Vec::new();
                while let Some(field) = incoming.next_field().await? {
                    if field.number == 1 {
                        entry = Some(incoming.small_message().await?);
                    }
                    while let Some(bytes) = incoming.next_bytes().await? {
                        data.extend(bytes.iter().filter(|_| field.number == 2));
                    }
                }
                pieces.push(Piece { entry, data: data.into() });
            }
            Ok(pieces)
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let _inside = runtime.enter();
        read.now_or_never().expect("all frames are ready")
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn it_reads_what_prost_wrote_however_it_is_cut(
            values in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..400), 1..4),
            cut in 1..500_usize,
            place: prop::sample::Index,
            byte: u8,
        ) {
            const UNKNOWN_FIELDS: &[u8] = b"\x18\x80\x01\x21eight___\x2dfour\x32\x02hi";
            let piece = |value: &Vec<u8>| Piece {
                entry: value.len().is_multiple_of(2).then(|| Entry::describing("scope".into(), vec![1.0], Bytes::new(), value)),
                data: value.clone().into(),
            };
            let sent: Vec<_> = values.iter().map(piece).collect();
            let mut bytes = Vec::new();
            for piece in &sent {
                let message = [UNKNOWN_FIELDS, &piece.encode_to_vec()].concat();
                bytes.extend([&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat());
            }
            prop_assert_eq!(pieces(&bytes, cut).unwrap(), sent);
            prop_assert!(pieces(&bytes[..bytes.len() - 1], cut).is_err());
            *place.get_mut(&mut bytes) = byte;
            let is_within = |read: Vec<Piece>| read.iter().map(|piece| piece.data.len()).sum::<usize>() < bytes.len();
            prop_assert!(pieces(&bytes, cut).map_or(true, is_within));
        }
    }
}
