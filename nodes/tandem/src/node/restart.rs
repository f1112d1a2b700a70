//! A node that starts again in the same process, which needs no service manager.

use std::{env, os::unix::process::CommandExt, path::PathBuf, process::Command};

use serde::{Deserialize, Serialize};

use super::{Node, vital::fail};

const VARIABLE: &str = "TANDEM_RESTART";

/// What one run tells the next, which thus need not read files that somebody may be editing.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Restart {
    pub(crate) node: String,
    pub(crate) folder: PathBuf,
    pub(crate) reason: String,
    /// Why the next run can hold no data.
    pub(crate) disk_fault: Option<String>,
}

impl Restart {
    /// What the last run said, if this is such a run.
    pub(crate) fn of_this_run() -> Option<Self> {
        serde_json::from_str(&env::var(VARIABLE).ok()?).ok()
    }
}

impl Node {
    pub(crate) fn restart(&self, reason: &str, disk_fault: Option<String>) -> ! {
        let (node, folder) = (self.name.clone(), self.disk.folder.path().into());
        let restart = Restart { node, folder, reason: reason.into(), disk_fault };
        let message = serde_json::to_string(&restart).unwrap_or_default();
        let program =
            env::current_exe().ok().filter(|program| program.exists()).unwrap_or_else(|| "/proc/self/exe".into());
        let error = Command::new(program).args(env::args_os().skip(1)).env(VARIABLE, message).exec();
        fail(format_args!("it cannot start again: {error}"))
    }
}
