use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Utc;

/// What somebody may do. Each may do all that those before it may.
// The order is part of the bus and storage formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    /// Look
    Viewer,
    /// Command, set and force points
    Operator,
    /// Change the site, its logic and its files, and steer the nodes
    Engineer,
    /// Manage users, tokens and the lock, and read the audit log
    Administrator,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        ["viewer", "operator", "engineer", "administrator"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LockState {
    NoPassword,
    Locked,
    Unlocked,
}

/// Who is asking.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Session {
    /// A user, or `token` and its name. There is none while the site has no users.
    pub(crate) name: Option<String>,
    pub(crate) role: Role,
}

/// A secret that is shown only this once.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct NewToken {
    /// Give it as `Authorization: Bearer TOKEN`, to any node.
    pub(crate) token: String,
    pub(crate) role: Role,
    pub(crate) expires: Option<Utc>,
}

/// A user, or a token.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Account {
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) expires: Option<Utc>,
}
