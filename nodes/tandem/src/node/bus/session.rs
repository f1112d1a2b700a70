//! zenoh's settings. Each that matters is written out, so that a changed default changes nothing.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Result, anyhow};
use serde_json::{Value, json};
use zenoh::{Session, Wait};

const _: () = assert!(
    matches!(option_env!("TCP_LINGER_TIMEOUT"), Some(seconds) if matches!(seconds.as_bytes(), b"0")),
    "build with TCP_LINGER_TIMEOUT=0; .cargo/config.toml sets it, and says why"
);

/// Two for each of 15 other nodes, and the rest for clients.
const MAX_SESSIONS: usize = 96;
/// Above the largest site.
const MAX_MESSAGE_BYTES: usize = 600 << 20;
/// A subscriber has only keys to send.
const MAX_SUBSCRIBER_BYTES: usize = 64 << 10;

/// How long a handshake may take. A site with a long `failover` has slow hosts or links.
pub(super) fn handshake_time(failover: Duration) -> Duration {
    (4 * failover).clamp(Duration::from_secs(1), Duration::from_secs(10))
}

pub(super) fn tcp(address: SocketAddr) -> String {
    format!("tcp/{address}")
}

pub(super) fn unix(path: &str) -> String {
    format!("unixsock-stream/{path}")
}

/// Who reaches a session that listens.
#[derive(Clone, Copy)]
pub(super) enum Audience {
    /// One node or, without TLS, anybody.
    Node,
    Subscribers,
}

pub(super) fn listen(endpoint: &str, audience: Audience, handshake_time: Duration) -> Result<Session> {
    let mut config = common(handshake_time);
    config["listen"]["endpoints"] = json!([endpoint]);
    // No wildcard matches the keys between nodes, so those are left to the default.
    let rule = |id, permission, flow, messages: &[&str]| {
        json!({
            "id": id, "permission": permission, "flows": [flow], "messages": messages, "key_exprs": ["**"],
        })
    };
    let (writing, reading) = (["put", "delete", "declare_queryable", "reply"], ["declare_subscriber", "query"]);
    let (default, rules) = match audience {
        Audience::Node => ("allow", vec![rule("no-writing", "deny", "ingress", &writing)]),
        Audience::Subscribers => (
            "deny",
            vec![rule("reading", "allow", "ingress", &reading), rule("answering", "allow", "egress", &writing)],
        ),
    };
    if let Audience::Subscribers = audience {
        config["transport"]["link"]["rx"]["max_message_size"] = json!(MAX_SUBSCRIBER_BYTES);
    }
    config["access_control"] = json!({
        "enabled": true,
        "default_permission": default,
        "subjects": [{ "id": "anyone" }],
        "policies": [{ "rules": Vec::from_iter(rules.iter().map(|rule| &rule["id"])), "subjects": ["anyone"] }],
        "rules": rules,
    });
    open(&config)
}

pub(super) fn connect(endpoint: &str, handshake_time: Duration) -> Result<Session> {
    let mut config = common(handshake_time);
    config["connect"]["endpoints"] = json!([endpoint]);
    open(&config)
}

fn common(handshake_time: Duration) -> Value {
    let millis = handshake_time.as_millis();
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
            // A handshake that is cut short on the accepting side can hold its place among the sessions for good.
            "unicast": { "open_timeout": millis, "accept_timeout": 10 * millis, "max_sessions": MAX_SESSIONS },
            "link": {
                "tx": {
                    "lease": 2 * millis,
                    "queue": { "congestion_control": { "block": { "wait_before_close": 1_000_000 } } },
                },
                "rx": { "max_message_size": MAX_MESSAGE_BYTES },
            },
        },
    })
}

fn open(config: &Value) -> Result<Session> {
    let config = zenoh::Config::from_json5(&config.to_string()).map_err(|error| anyhow!(error))?;
    zenoh::open(config).wait().map_err(|error| anyhow!("cannot open the bus: {error}"))
}
