//! The small files that memoization is given: a token, a certificate and weights.

use std::path::Path;

use lamino_files::first_bytes;
use lamino_memo::NodeCredentials;
use lamino_proto::access::Token;

use crate::error::{Error, Result};
use crate::settings::Credentials;

impl Credentials {
    pub fn token(&self) -> Result<Token> {
        Token::load(self.token_file.as_deref()).map_err(|error| Error::Input(error.to_string()))
    }

    /// Reads the token and the certificate authority.
    pub fn load(&self) -> Result<NodeCredentials> {
        let token = self.token()?;
        Ok(NodeCredentials { token, authority: self.tls_ca.as_deref().map(read_small_file).transpose()? })
    }
}

pub(super) fn read_small_file(path: &Path) -> Result<Vec<u8>> {
    const LARGEST: u64 = 4 << 20;
    first_bytes(path, LARGEST).map_err(|error| Error::Input(format!("{}: {error}", path.display())))
}
