//! A shared secret: reading it, showing it and checking it.

use std::fs::File;
use std::io::{self, Read};
use std::net::SocketAddr;
use std::path::Path;

use subtle::ConstantTimeEq;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::{Request, Status};

use crate::error::Error;

/// The environment variable that holds the token when no file is named.
pub(super) const TOKEN_VARIABLE: &str = "LAMINO_TOKEN";

/// A shared secret, or none. As an interceptor it signs a client's requests.
#[derive(Clone, Default)]
pub struct Token {
    header: Option<AsciiMetadataValue>,
    /// Another that a server lets in.
    second_header: Option<AsciiMetadataValue>,
}

impl Token {
    /// Reads the token from a file, or else from the environment.
    pub fn load(file: Option<&Path>) -> Result<Self, Error> {
        let (token, source) = match (file, std::env::var_os(TOKEN_VARIABLE)) {
            (Some(file), _) => {
                let name = file.display().to_string();
                let token = File::open(file).and_then(Self::read);
                (token.map_err(|error| Error(format!("{name}: cannot read the token: {error}")))?, name)
            }
            (None, Some(text)) => (Self::parse(text.as_encoded_bytes()), TOKEN_VARIABLE.into()),
            (None, None) => return Ok(Self::default()),
        };
        token.ok_or_else(|| Error(format!("{source}: a token is one word of 1 to 1024 ASCII characters")))
    }

    pub(super) fn read(file: File) -> io::Result<Option<Self>> {
        const LONGEST_FILE: u64 = 64 << 10;
        let mut text = Vec::new();
        file.take(LONGEST_FILE).read_to_end(&mut text)?;
        Ok(Self::parse(&text))
    }

    /// A server with this token also lets in those who show `other`.
    pub fn or(self, other: Self) -> Self {
        Self { second_header: other.header, ..self }
    }

    /// A token that nobody else has.
    pub fn random() -> Result<Self, Error> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(|error| Error(format!("cannot make a token: {error}")))?;
        Ok(Self::parse(format!("{:032x}", u128::from_le_bytes(bytes)).as_bytes())
            .expect("digits make a word"))
    }

    /// The secret itself, if there is one.
    pub fn word(&self) -> Option<&str> {
        self.header.as_ref()?.to_str().ok()?.strip_prefix("Bearer ")
    }

    /// One word, with or without the byte-order mark and line end that editors add.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (text, ..) = encoding_rs::UTF_8.decode(text);
        let word = text.trim_ascii().as_bytes();
        let mut header = AsciiMetadataValue::try_from([b"Bearer ", word].concat()).ok()?;
        header.set_sensitive(true);
        ((1..=1024).contains(&word.len()) && word.iter().all(u8::is_ascii_graphic))
            .then_some(Self { header: Some(header), second_header: None })
    }

    /// Refuses to serve other hosts without a token, unless the operator has opted out.
    pub fn check_address(&self, address: SocketAddr, open_to_all: bool) -> Result<(), Error> {
        if address.ip().to_canonical().is_loopback() || self.header.is_some() || open_to_all {
            return Ok(());
        }
        Err(Error(format!(
            "{address} can be reached from other hosts: give a token with --token-file or {TOKEN_VARIABLE}, \
             or pass --allow-unauthenticated"
        )))
    }

    /// Lets a request with this `authorization` header in, or gives the refusal that its client gets.
    pub fn check(&self, header: Option<&[u8]>) -> Result<(), Status> {
        let matches =
            |wanted: &AsciiMetadataValue| wanted.as_bytes().ct_eq(header.unwrap_or_default()).into();
        if self.header.as_ref().is_none_or(matches) || self.second_header.as_ref().is_some_and(matches) {
            return Ok(());
        }
        Err(Status::unauthenticated(format!(
            "the token is missing or wrong; give that of the service with --token-file or {TOKEN_VARIABLE}"
        )))
    }

    /// The interceptor that checks a server's requests.
    pub fn guard(&self) -> impl Interceptor + Clone + use<> {
        let token = self.clone();
        move |request: Request<()>| {
            let header = request.metadata().get("authorization").map(|value| value.as_bytes());
            token.check(header)?;
            Ok(request)
        }
    }
}

impl Interceptor for Token {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.header {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_the_same_however_it_was_saved() {
        for text in
            [&b"secret"[..], b"secret\n", b"\xef\xbb\xbf secret\r\n\r\n", b"\xff\xfes\0e\0c\0r\0e\0t\0\n\0"]
        {
            let token = Token::parse(text).unwrap();
            assert!(token.check(Some(b"Bearer secret")).is_ok());
            assert!(token.check(Some(b"Bearer secre")).is_err() && token.check(None).is_err());
        }
        for text in ["", "\n", "two words", "two\nlines", "s\0e\0", "é"] {
            assert!(Token::parse(text.as_bytes()).is_none(), "{text:?}");
        }
    }

    #[test]
    fn other_hosts_are_served_only_with_a_given_token_or_on_request() {
        let allowed =
            |token: &Token, address: &str, open| token.check_address(address.parse().unwrap(), open).is_ok();
        let none = Token::default();
        let some = Token::parse(b"secret").unwrap();
        assert!(allowed(&none, "127.0.0.1:1", false) && allowed(&none, "[::1]:1", false));
        assert!(!allowed(&none, "0.0.0.0:1", false) && !allowed(&none, "[::]:1", false));
        assert!(allowed(&some, "0.0.0.0:1", false) && allowed(&none, "0.0.0.0:1", true));
    }
}
