//! Keeps the answer to a search small enough for any client.

use lamino_proto::memo::{MAX_BATCH, MAX_KEY, MAX_NOTE, MAX_SCOPE, Matches, SearchResponse};
use prost::Message;
use tonic::Response;

/// What gRPC libraries accept unless they are told otherwise.
const MAX_REPLY: usize = 4 << 20;

/// The header that counts the matches left out, if there are any.
const OMITTED: &str = "lamino-omitted-matches";

// Each query keeps its nearest match. A match's other fields and its framing take under 100 bytes.
const _: () = assert!(MAX_BATCH * (MAX_SCOPE + 4 * MAX_KEY + MAX_NOTE + 100) <= MAX_REPLY);

/// Shortens the longest lists of matches, from their far ends, until the reply fits.
pub(crate) fn fitted(results: Vec<Matches>) -> Response<SearchResponse> {
    let mut reply = SearchResponse { results };
    let mut omitted = 0;
    while reply.encoded_len() > MAX_REPLY {
        let longest = reply.results.iter().map(|result| result.matches.len()).max().unwrap_or_default();
        for result in reply.results.iter_mut().filter(|result| result.matches.len() == longest) {
            result.matches.pop();
            omitted += 1_u32;
        }
    }
    let mut response = Response::new(reply);
    if omitted > 0 {
        response.metadata_mut().insert(OMITTED, omitted.into());
    }
    response
}
