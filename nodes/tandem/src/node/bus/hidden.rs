//! Unix sockets that only this process can reach.

use std::{
    io,
    os::{
        fd::{AsRawFd, OwnedFd},
        unix::fs::PermissionsExt,
    },
    path::Path,
};

use anyhow::{Context, Result};
use rustix::fs::{Mode, OFlags, open};

/// A socket whose file has been removed. Linux still finds it through a handle on that file.
#[derive(Debug)]
pub(super) struct Hidden(OwnedFd);

impl Hidden {
    /// `bind` is to make the socket at the path that it is given.
    pub(super) fn new<T>(bind: impl FnOnce(&Path) -> Result<T>) -> Result<(Self, T)> {
        let folder = tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o700)).tempdir();
        let folder = folder.context("a bus with TLS needs a folder for temporary files; set TMPDIR")?;
        // A socket's path must be short, which that of the folder may not be.
        let handle = Self::handle(folder.path())?;
        let path = Path::new(&handle.path()).join(folder.path().file_name().unwrap_or_default());
        let bound = bind(&path)?;
        Ok((Self::handle(&path)?, bound))
    }

    fn handle(path: &Path) -> io::Result<Self> {
        Ok(Self(open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?))
    }

    pub(super) fn path(&self) -> String {
        format!("/proc/self/fd/{}", self.0.as_raw_fd())
    }
}
