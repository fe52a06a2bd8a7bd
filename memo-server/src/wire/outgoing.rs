//! The messages of a reply.

use std::convert::Infallible;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use bytes::{BufMut, Bytes};
use futures_util::{Stream, StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use lamino_proto::memo::Piece;
use prost::Message;
use tonic::Status;

use super::allowance::{Allowance, Lease, leased};
use super::incoming::HEADER_BYTES;

/// An encoded message, in parts that need not be copied together.
pub(crate) struct Outgoing(Vec<Bytes>);

/// Fills in the header for which `head` has left room. So many bytes of the message follow it.
fn with_header(mut head: Vec<u8>, following: usize) -> Bytes {
    let len = head.len() - HEADER_BYTES + following;
    head[1..HEADER_BYTES].copy_from_slice(&(len as u32).to_be_bytes());
    head.into()
}

impl Outgoing {
    /// The message that these `parts` make when they are merged. They have at `most` so many bytes.
    pub(crate) fn merging(parts: impl IntoIterator<Item = impl Message>, most: usize) -> Self {
        let mut encoded = Vec::with_capacity(HEADER_BYTES + most);
        encoded.put_bytes(0, HEADER_BYTES);
        for part in parts {
            part.encode(&mut encoded).expect("a vector grows");
        }
        Self(vec![with_header(encoded, 0)])
    }

    pub(crate) fn of(message: impl Message) -> Self {
        let len = message.encoded_len();
        Self::merging([message], len)
    }

    pub(crate) fn of_piece(Piece { entry, data }: Piece) -> Self {
        const TAG_OF_DATA: u8 = 2 << 3 | 2;
        let mut head = vec![0; HEADER_BYTES];
        Piece { entry, data: Bytes::new() }.encode(&mut head).expect("a vector grows");
        head.push(TAG_OF_DATA);
        prost::encode_length_delimiter(data.len(), &mut head).expect("a vector grows");
        Self(vec![with_header(head, data.len()), data])
    }

    /// The lease ends when the message has been written.
    pub(crate) fn under(mut self, lease: Lease) -> Self {
        let last = self.0.pop().expect("a message has a part");
        self.0.push(leased(last, lease));
        self
    }
}

fn trailers(status: &Status) -> Frame<Bytes> {
    let mut trailers = HeaderMap::new();
    status.add_header(&mut trailers).expect("the text of a status is escaped");
    Frame::trailers(trailers)
}

pub(crate) fn reply(message: Outgoing) -> Response {
    respond(stream::iter([Ok(message)]))
}

/// A reply that ends with the first failure among its `messages`.
pub(crate) fn respond(messages: impl Stream<Item = Result<Outgoing, Status>> + Send + 'static) -> Response {
    let frames = messages.map(|message| match message {
        Ok(Outgoing(parts)) => parts.into_iter().map(Frame::data).collect(),
        Err(status) => vec![trailers(&status)],
    });
    // The transport stops at the first trailers.
    let frames = frames.flat_map(stream::iter).chain(stream::iter([trailers(&Status::ok(""))]));
    let mut response = Response::new(Body::new(StreamBody::new(frames.map(Ok::<_, Infallible>))));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    response
}

/// Makes one of tonic's own services wait with each part of a reply until the last one has been written.
pub(crate) async fn paced(response: Response) -> Response {
    // A refusal lies in the headers alone.
    if response.headers().contains_key(Status::GRPC_STATUS) {
        return response;
    }
    let next = async |(mut body, one_frame): (Body, Allowance)| {
        let lease = one_frame.lease(1).await;
        let frame = body.frame().await?.map(|frame| frame.map_data(|bytes| leased(bytes, lease)));
        Some((frame, (body, one_frame)))
    };
    response.map(|body| Body::new(StreamBody::new(stream::unfold((body, Allowance::of(1)), next))))
}
