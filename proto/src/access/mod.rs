//! Who may talk to a service: tokens, and the rule on where it may listen.

mod own_token;
mod token;

pub use token::Token;
