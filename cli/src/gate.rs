//! Lets a test hold a command at known points, so that it never has to race the job. docs/testing.md lists them.

use std::fmt::Display;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::LazyLock;

static SOCKET: LazyLock<Option<PathBuf>> =
    LazyLock::new(|| std::env::var_os("LAMINO_TEST_GATE").map(Into::into));

/// Names the point to the test, and waits until that hangs up. Without a test it returns at once.
pub(crate) fn pass(point: impl Display) {
    let Some(socket) = &*SOCKET else { return };
    if let Ok(mut test) = UnixStream::connect(socket) {
        let line = format!("{} {point}\n", std::process::id());
        let _ = test.write_all(line.as_bytes()).and_then(|()| test.read(&mut [0]));
    }
}
