//! The zenoh sessions between the two nodes of a pair.
//!
//! A node listens with one session. For each link it connects with two more, so that heartbeats
//! have a TCP connection to themselves and never queue behind data.

use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow};
use serde_json::json;
use tandem_config::{NodeId, Site};
use zenoh::{Session, Wait, key_expr::KeyExpr, qos::CongestionControl};

pub(super) struct Bus {
    inbound: Session,
    /// Under this, the partner writes to this node.
    inbox: String,
    links: Vec<Link>,
}

struct Link {
    heartbeats: Outlet,
    data: Outlet,
}

struct Outlet {
    session: Session,
    key: KeyExpr<'static>,
}

impl Outlet {
    async fn open(address: SocketAddr, key: String) -> Result<Self> {
        Ok(Self { session: open(&[], &[address]).await?, key: KeyExpr::try_from(key).map_err(|error| anyhow!(error))? })
    }

    fn put(&self, bytes: Vec<u8>, when_congested: CongestionControl) {
        // Whatever is lost, the next heartbeat or the replicator's next round makes up for.
        self.session.put(&self.key, bytes).congestion_control(when_congested).express(true).wait().ok();
    }
}

impl Bus {
    pub(super) async fn open(site: &Site, here: NodeId, there: NodeId) -> Result<Self> {
        let inbox_of = |node: NodeId| format!("tandem/{}/node/{}", site.name, site.nodes[node].name).to_lowercase();
        let own = &site.nodes[here].bus;
        // zenoh's own error would name its source files rather than the cause.
        for address in own {
            std::net::TcpListener::bind(address)
                .with_context(|| format!("cannot listen for the other node on {address}"))?;
        }
        let inbound = open(own, &[]).await?;
        let mut links = Vec::new();
        for (link, &address) in site.nodes[there].bus.iter().enumerate() {
            let heartbeats = Outlet::open(address, format!("{}/heartbeat/{link}", inbox_of(there))).await?;
            links.push(Link { heartbeats, data: Outlet::open(address, format!("{}/data", inbox_of(there))).await? });
        }
        Ok(Self { inbound, inbox: inbox_of(here), links })
    }

    /// Calls `take` with each heartbeat that comes over `link`. It must not block.
    pub(super) async fn on_heartbeat(&self, link: usize, take: impl Fn(&[u8]) + Send + Sync + 'static) -> Result<()> {
        self.subscribe(&format!("heartbeat/{link}"), take).await
    }

    /// Calls `take` with every other message. It must not block.
    pub(super) async fn on_data(&self, take: impl Fn(&[u8]) + Send + Sync + 'static) -> Result<()> {
        self.subscribe("data", take).await
    }

    async fn subscribe(&self, topic: &str, take: impl Fn(&[u8]) + Send + Sync + 'static) -> Result<()> {
        let subscriber = self.inbound.declare_subscriber(format!("{}/{topic}", self.inbox));
        subscriber
            .callback(move |sample| take(&sample.payload().to_bytes()))
            .background()
            .await
            .map_err(|error| anyhow!(error))
    }

    /// Sends on every link, and waits for none.
    pub(super) fn send_heartbeat(&self, bytes: &[u8]) {
        self.links.iter().for_each(|link| link.heartbeats.put(bytes.to_vec(), CongestionControl::Drop));
    }

    /// Blocks for up to a second if the partner does not read.
    pub(super) fn send_data(&self, link: usize, bytes: Vec<u8>) {
        self.links[link].data.put(bytes, CongestionControl::Block);
    }
}

async fn open(listen: &[SocketAddr], connect: &[SocketAddr]) -> Result<Session> {
    let endpoints =
        |addresses: &[SocketAddr]| addresses.iter().map(|address| format!("tcp/{address}")).collect::<Vec<_>>();
    let config = json!({
        "mode": "peer",
        "listen": { "endpoints": endpoints(listen), "timeout_ms": 0, "exit_on_failure": true },
        "connect": {
            "endpoints": endpoints(connect),
            "timeout_ms": -1,
            "exit_on_failure": false,
            "retry": { "period_init_ms": 25, "period_max_ms": 100, "period_increase_factor": 2 },
        },
        "open": { "return_conditions": { "connect_scouted": false, "declares": false } },
        // Nothing may go anywhere that the site does not name.
        "scouting": { "delay": 0, "multicast": { "enabled": false }, "gossip": { "enabled": false } },
        "adminspace": { "enabled": false },
        "transport": {
            "unicast": { "open_timeout": 1000, "accept_timeout": 1000, "max_sessions": 64 },
            "link": {
                "tx": {
                    "lease": 2000,
                    "queue": { "congestion_control": { "block": { "wait_before_close": 1_000_000 } } },
                },
                "rx": { "max_message_size": 256 << 20 },
            },
        },
    });
    let config = zenoh::Config::from_json5(&config.to_string()).map_err(|error| anyhow!(error))?;
    zenoh::open(config).await.map_err(|error| anyhow!("cannot open the bus: {error}"))
}
