//! Who may talk to a service: tokens, and the rule on where it may listen.

use std::net::SocketAddr;
use std::path::Path;

use subtle::ConstantTimeEq;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::{Request, Status};

/// The environment variable that holds the token when no file is named.
pub const TOKEN_VARIABLE: &str = "LAMINO_TOKEN";

/// Why access cannot be set up.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// A shared secret, or none. As an interceptor it signs a client's requests.
#[derive(Clone, Default)]
pub struct Token(Option<AsciiMetadataValue>);

impl Token {
    /// Reads the token from a file, or else from the environment.
    pub fn load(file: Option<&Path>) -> Result<Self, Error> {
        let (text, source) = match (file, std::env::var_os(TOKEN_VARIABLE)) {
            (Some(file), _) => {
                let name = file.display().to_string();
                let text = std::fs::read(file)
                    .map_err(|error| Error(format!("{name}: cannot read the token: {error}")))?;
                (text, name)
            }
            (None, Some(text)) => (text.into_encoded_bytes(), TOKEN_VARIABLE.into()),
            (None, None) => return Ok(Self(None)),
        };
        Self::parse(&text)
            .ok_or_else(|| Error(format!("{source}: a token is one word of 1 to 1024 ASCII characters")))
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
        self.0.as_ref()?.to_str().ok()?.strip_prefix("Bearer ")
    }

    /// One word, with or without the byte-order mark and line end that editors add.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text: Vec<_> = match text {
            // PowerShell writes UTF-16, in which ASCII has a zero beside each letter.
            [0xff, 0xfe, wide @ ..] | [0xfe, 0xff, wide @ ..] => {
                wide.iter().copied().filter(|&byte| byte != 0).collect()
            }
            [0xef, 0xbb, 0xbf, plain @ ..] | plain => plain.into(),
        };
        let word = text.trim_ascii();
        let mut header = AsciiMetadataValue::try_from([b"Bearer ", word].concat()).ok()?;
        header.set_sensitive(true);
        ((1..=1024).contains(&word.len()) && word.iter().all(u8::is_ascii_graphic))
            .then_some(Self(Some(header)))
    }

    /// Refuses to serve other hosts without a token, unless the operator has opted out.
    pub fn check_address(&self, address: SocketAddr, open_to_all: bool) -> Result<(), Error> {
        if address.ip().to_canonical().is_loopback() || self.0.is_some() || open_to_all {
            return Ok(());
        }
        Err(Error(format!(
            "{address} can be reached from other hosts: give a token with --token-file or {TOKEN_VARIABLE}, \
             or pass --allow-unauthenticated"
        )))
    }

    /// Whether a request with this `authorization` header is let in.
    pub fn admits(&self, header: Option<&[u8]>) -> bool {
        self.0.as_ref().is_none_or(|wanted| wanted.as_bytes().ct_eq(header.unwrap_or_default()).into())
    }

    /// The interceptor that checks a server's requests.
    pub fn guard(&self) -> impl Interceptor + Clone + use<> {
        let token = self.clone();
        move |request: Request<()>| {
            let header = request.metadata().get("authorization").map(|value| value.as_bytes());
            if !token.admits(header) {
                return Err(Status::unauthenticated("the token is missing or wrong"));
            }
            Ok(request)
        }
    }
}

impl Interceptor for Token {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.0 {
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
            assert!(token.admits(Some(b"Bearer secret")));
            assert!(!token.admits(Some(b"Bearer secre")) && !token.admits(None));
        }
        for text in ["", "\n", "two words", "two\nlines", "s\0e\0", "é"] {
            assert!(Token::parse(text.as_bytes()).is_none(), "{text:?}");
        }
    }

    #[test]
    fn only_loopback_is_open_by_default() {
        let allowed =
            |token: &Token, address: &str, open| token.check_address(address.parse().unwrap(), open).is_ok();
        let none = Token::default();
        let some = Token::parse(b"secret").unwrap();
        assert!(allowed(&none, "127.0.0.1:1", false) && allowed(&none, "[::1]:1", false));
        assert!(!allowed(&none, "0.0.0.0:1", false) && !allowed(&none, "[::]:1", false));
        assert!(allowed(&some, "0.0.0.0:1", false) && allowed(&none, "0.0.0.0:1", true));
    }
}
