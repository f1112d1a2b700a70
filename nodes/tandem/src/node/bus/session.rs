//! zenoh's settings. Each that matters is written out, so that a changed default changes nothing.

use std::net::SocketAddr;

use anyhow::{Result, anyhow};
use serde_json::{Value, json};
use zenoh::Session;

const _: () = assert!(
    matches!(option_env!("TCP_LINGER_TIMEOUT"), Some(seconds) if matches!(seconds.as_bytes(), b"0")),
    "build with TCP_LINGER_TIMEOUT=0; .cargo/config.toml sets it, and says why"
);

/// Two for each of 15 other nodes, and the rest for clients.
const MAX_SESSIONS: usize = 96;
/// Above the largest site.
const MAX_MESSAGE_BYTES: usize = 600 << 20;

pub(super) async fn listen(address: SocketAddr) -> Result<Session> {
    let mut config = common();
    config["listen"]["endpoints"] = json!([format!("tcp/{address}")]);
    // Clients may read. They may not pass anything off as this node's, nor use it as a router.
    config["access_control"] = json!({
        "enabled": true,
        "default_permission": "allow",
        "rules": [{
            "id": "read-only",
            "permission": "deny",
            "flows": ["ingress"],
            "messages": ["put", "delete", "declare_queryable", "reply"],
            "key_exprs": ["**"],
        }],
        "subjects": [{ "id": "anyone" }],
        "policies": [{ "rules": ["read-only"], "subjects": ["anyone"] }],
    });
    open(&config).await
}

pub(super) async fn connect(address: SocketAddr) -> Result<Session> {
    let mut config = common();
    config["connect"]["endpoints"] = json!([format!("tcp/{address}")]);
    open(&config).await
}

fn common() -> Value {
    json!({
        "mode": "peer",
        "listen": { "endpoints": [], "timeout_ms": 0, "exit_on_failure": true },
        "connect": {
            "endpoints": [],
            "timeout_ms": -1,
            "exit_on_failure": false,
            "retry": { "period_init_ms": 25, "period_max_ms": 100, "period_increase_factor": 2 },
        },
        "open": { "return_conditions": { "connect_scouted": false, "declares": false } },
        // Nothing may go anywhere that the site does not name.
        "scouting": { "delay": 0, "multicast": { "enabled": false }, "gossip": { "enabled": false } },
        "adminspace": { "enabled": false },
        "transport": {
            "unicast": { "open_timeout": 1000, "accept_timeout": 1000, "max_sessions": MAX_SESSIONS },
            "link": {
                "tx": {
                    "lease": 2000,
                    "queue": { "congestion_control": { "block": { "wait_before_close": 1_000_000 } } },
                },
                "rx": { "max_message_size": MAX_MESSAGE_BYTES },
            },
        },
    })
}

async fn open(config: &Value) -> Result<Session> {
    let config = zenoh::Config::from_json5(&config.to_string()).map_err(|error| anyhow!(error))?;
    zenoh::open(config).await.map_err(|error| anyhow!("cannot open the bus: {error}"))
}
