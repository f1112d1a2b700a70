//! One node of the demonstration, as a process of its own.

use std::{
    fs::File,
    path::{Path, PathBuf},
    process::{ExitStatus, Stdio},
    time::Duration,
};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process};
use tokio::process::{Child, Command};

use crate::cli::client::Client;

const STOP_TIME: Duration = Duration::from_secs(5);

pub(super) struct Member {
    pub(super) name: String,
    pub(super) client: Client,
    folder: PathBuf,
    process: Option<Child>,
}

impl Member {
    pub(super) fn new(node: &tandem_config::Node, folder: &Path) -> Self {
        // A frozen node must not hold up the questions to the other for long.
        let client = Client::new(&node.api.to_string(), None).with_read_time(Duration::from_millis(100));
        Self { name: node.name.clone(), client, folder: folder.into(), process: None }
    }

    pub(super) fn log(&self) -> PathBuf {
        self.folder.join(format!("{}.log", self.name))
    }

    /// Gives the process id.
    pub(super) fn start(&mut self) -> Result<u32> {
        let log = File::options().create(true).append(true).open(self.log())?;
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("run").arg(&self.folder).args(["--node", &self.name, "--until-input-closes"]);
        // In a group of its own, it hears of Ctrl-C only from the demonstration.
        command.process_group(0).kill_on_drop(true).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(log);
        self.process.insert(command.spawn().context("cannot start a node")?).id().context("a node ended at once")
    }

    pub(super) fn is_running(&self) -> bool {
        self.process.is_some()
    }

    /// How the process has ended, the first time that this finds it has.
    pub(super) fn poll_exit(&mut self) -> Option<ExitStatus> {
        let status = self.process.as_mut()?.try_wait().ok()??;
        self.process = None;
        Some(status)
    }

    pub(super) async fn stop(&mut self) {
        let Some(mut process) = self.process.take() else { return };
        if let Some(pid) = process.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            // It may have been frozen.
            kill_process(pid, Signal::CONT).and_then(|()| kill_process(pid, Signal::TERM)).ok();
        }
        if tokio::time::timeout(STOP_TIME, process.wait()).await.is_err() {
            process.kill().await.ok();
        }
    }
}
