//! The actor that keeps a route's floating address on the route's owner.

use std::{
    io,
    net::{SocketAddr, SocketAddrV4},
    time::{Duration, Instant},
};

use tandem_ports::Floating;
use tokio::time::timeout;

use super::{clock::uptime, hold::NodeDuty};

const ROUND: Duration = Duration::from_millis(100);
/// In milliseconds after a takeover. The later ones outlast the address on a node that has died.
const ANNOUNCEMENTS: [u64; 6] = [0, 100, 600, 1200, 2000, 3000];

pub(super) async fn run(duty: NodeDuty, address: SocketAddrV4, interface: String) {
    let mut keeper = Keeper { duty: &duty, floating: None, raised: None, may_linger: true };
    let (mut views, mut callers) = (duty.node.ownership.view.subscribe(), duty.slot.callers.subscribe());
    loop {
        let explain = |error: io::Error| {
            let is_denied =
                error.kind() == io::ErrorKind::PermissionDenied || error.to_string().contains("not permitted");
            let cure = if is_denied { "; it needs CAP_NET_ADMIN and CAP_NET_RAW" } else { "" };
            format!("{} cannot float on {interface}: {error}{cure}", address.ip())
        };
        if duty.slot.set_address_fault(keeper.round(address, &interface).await.err().map(explain)) {
            duty.node.peers.has_news.notify_one();
        }
        tokio::select! {
            _ = timeout(ROUND, views.changed()) => {}
            // The next owner must know whom to prod.
            _ = callers.changed() => duty.node.peers.has_news.notify_one(),
        }
    }
}

struct Keeper<'a> {
    duty: &'a NodeDuty,
    floating: Option<Floating>,
    raised: Option<Raised>,
    /// Whether the address may be here from an earlier spell, or an earlier run.
    may_linger: bool,
}

struct Raised {
    since: Instant,
    announcements: usize,
    /// Those that other nodes had at the takeover.
    callers: Vec<SocketAddr>,
}

impl Keeper<'_> {
    async fn round(&mut self, address: SocketAddrV4, interface: &str) -> io::Result<()> {
        let NodeDuty { node, slot } = self.duty;
        let floating = match &mut self.floating {
            Some(floating) => floating,
            none => none.insert(Floating::new(address, interface)?),
        };
        let (view, carrier) = (node.view(), floating.check());
        if !view.owns(slot.duty) || carrier.is_err() {
            self.raised = None;
            if std::mem::take(&mut self.may_linger) {
                floating.lower().await;
            }
            return carrier;
        }
        if !node.ownership.ask(|arbiter| arbiter.is_firm(slot.duty, view.duty(slot.duty).epoch, uptime())) {
            return Ok(());
        }
        self.may_linger = true;
        floating.raise().await?;
        let raised = self.raised.get_or_insert_with(|| Raised {
            since: Instant::now(),
            announcements: 0,
            callers: node.peers.callers(slot.key),
        });
        if ANNOUNCEMENTS
            .get(raised.announcements)
            .is_some_and(|&due| raised.since.elapsed() >= Duration::from_millis(due))
        {
            raised.announcements += 1;
            floating.announce()?;
            for caller in &raised.callers {
                if let SocketAddr::V4(caller) = *caller {
                    // A caller that cannot be reached is no fault of this port.
                    floating.prod(caller).ok();
                }
            }
        }
        Ok(())
    }
}
