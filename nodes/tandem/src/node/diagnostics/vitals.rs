//! What a node takes of its host.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use super::Diagnostics;
use crate::{
    node::{Node, vital::lock},
    report::Vitals,
};

/// With less free, there is an alarm. Past events give way so as to leave twice this to the journal.
pub(in crate::node) const DISK_RESERVE: u64 = 64_000_000;
const MAX_DEPTH: usize = 4;

impl Diagnostics {
    pub(in crate::node) fn vitals(&self) -> Option<Vitals> {
        lock(&self.vitals).map(|vitals| Vitals { uptime_seconds: self.started.elapsed().as_secs(), ..vitals })
    }
}

impl Node {
    pub(super) fn measure_vitals(&self, starts: u64) {
        let (folder, scroll) = (self.disk.folder.path(), &self.diagnostics.archive.scroll);
        let Ok(disk) = rustix::fs::statvfs(folder) else { return };
        let disk_free_bytes = disk.f_bavail.saturating_mul(disk.f_frsize);
        let room = disk_free_bytes.saturating_add(scroll.bytes()).saturating_sub(2 * DISK_RESERVE);
        self.diagnostics.check(scroll.set_limit(room.min(self.plan().site.history_bytes)));
        *lock(&self.diagnostics.vitals) = Some(Vitals {
            uptime_seconds: 0,
            starts,
            memory_bytes: resident_bytes().unwrap_or(0),
            disk_used_bytes: bytes_in(folder, MAX_DEPTH),
            disk_free_bytes,
        });
    }
}

fn resident_bytes() -> Option<u64> {
    let pages: u64 = fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse().ok()?;
    Some(pages * rustix::param::page_size() as u64)
}

fn bytes_in(folder: &Path, depth: usize) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(inner) if inner.is_dir() && depth > 0 => bytes_in(&entry.path(), depth - 1),
        file => file.map_or(0, |file| file.blocks() * 512),
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(size).sum()
}
